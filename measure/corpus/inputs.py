"""usage: inputs.py FOLDER

Writes the files that the recorded programs work on.
"""
import pathlib
import sys
import wave

SCRIPT = """const crypto = require('crypto'), zlib = require('zlib');
for (let i = 0, s = ''; i < 20; i++)
  s = crypto.createHash('sha512').update(zlib.gzipSync(s)).digest('hex') + new Intl.NumberFormat('de').format(i);
"""


def css_rule(i: int) -> str:
    style = f"color:rgb({i % 255},2,3);margin:calc(1px + {i}em) 0;transform:rotate({i}deg)"
    return f"@media (min-width:{i}px){{.a{i}:hover>b{{{style}}}}}\n"


def main(folder: pathlib.Path) -> None:
    with wave.open(str(folder / "in.wav"), "w") as sound:
        sound.setparams((2, 2, 44100, 0, "NONE", ""))
        sound.writeframes(bytes(range(256)) * 400)
    (folder / "in.css").write_text("".join(css_rule(i) for i in range(300)))
    (folder / "in.js").write_text(SCRIPT)


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]))
