// Microsoft's ABI: scope tables, C++ handlers and a PDB. The last letter of the command line picks a way to die.
#include "dumper.h"

extern "C" IMPORT const char *GetCommandLineA(void);
extern "C" const void *const type_info_table __asm__("??_7type_info@@6B@") = nullptr;

#define APART extern "C" __declspec(dllexport) __declspec(noinline)

int *volatile nowhere;
volatile int sink;

namespace shop {
struct OutOfStock {
    int item;
};

struct Lock {
    ~Lock() { sink = 0; }
    __forceinline void store(int value) { *nowhere = value; }
};

__forceinline void restock(Lock &lock) { lock.store(sink); }
} // namespace shop

APART void fault() {
    shop::Lock lock;
    shop::restock(lock);
}

APART void take(int item) {
    if (item)
        throw shop::OutOfStock{item};
}

APART int catcher(int item) {
    try {
        shop::Lock lock;
        take(item);
    } catch (const char *) {
        return 1;
    } catch (int &n) {
        return n;
    }
    return 0;
}

// The second fault leaves this filter, the dispatcher and the first fault on the stack.
APART int faulty_filter() {
    static int calls;
    if (calls++ == 0)
        *nowhere = 2;
    return 0;
}

APART int guarded() {
    __try {
        __try {
            fault();
        } __finally {
            sink = 1;
        }
    } __except (faulty_filter()) {
        return 1;
    }
    return 0;
}

APART int pick(int n) {
    switch (n) {
    case 0: return catcher(3) + 1;
    case 1: return guarded() * 3;
    case 2: take(sink); return 7;
    case 3: fault(); return 8;
    case 4: return catcher(sink) - 9;
    }
    return 0;
}

int main() {
    const char *last = GetCommandLineA();
    while (last[1])
        last++;
    const unsigned full_memory = 2;
    dump_type = *last == 'm' ? full_memory : 0;
    dump_on_crash("out.dmp");
    ExitProcess(pick(*last == 't' ? 0 : *last == 'h' ? 1 : 3));
}
