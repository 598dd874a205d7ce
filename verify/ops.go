package verify

import "github.com/unwind64/unwind64/xdata"

// The classes of operations, whatever their stored form.

func saves(op xdata.Op) bool {
	savesGeneral := op.Kind == xdata.SaveReg || op.Kind == xdata.SaveRegFar
	return savesGeneral || op.Kind == xdata.SaveXMM || op.Kind == xdata.SaveXMMFar
}

func allocates(op xdata.Op) bool {
	return op.Kind == xdata.AllocSmall || op.Kind == xdata.AllocLarge || op.Kind == xdata.AllocHuge
}

func pushes(op xdata.Op) bool { return op.Kind == xdata.PushReg || pushesPair(op) }

func pushesPair(op xdata.Op) bool { return op.Kind == xdata.Push2 || op.Kind == xdata.PushConsecutive }

func setsFrame(op xdata.Op) bool { return op.Kind == xdata.SetFrame || op.Kind == xdata.SetFrameLarge }
