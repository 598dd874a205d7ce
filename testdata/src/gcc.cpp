// GCC's ABI: DWARF, an LSDA and a saved XMM register.
extern "C" {
__declspec(dllimport) void work(void *);
__declspec(dllimport) __attribute__((cold)) void complain(int);
}

namespace shop {
struct OutOfStock {};

static inline __attribute__((always_inline)) int twice(volatile int *n) { return *n * 2; }

__declspec(dllexport) int total(int *prices, int count) {
    int sum = 0;
    for (int i = 0; i < count; i++) {
        work(prices + i);
        sum += twice(prices + i);
        if (sum < 0)
            complain(sum), sum = i;
    }
    return sum;
}
} // namespace shop

extern "C" __declspec(dllexport) int catcher(int *n) {
    try {
        work(n);
    } catch (const shop::OutOfStock &) {
        return 1;
    } catch (int) {
        return 2;
    } catch (...) {
        return 3;
    }
    return 0;
}

extern "C" __declspec(dllexport) double scaled(double factor, void *thing) {
    work(thing);
    return factor * 3;
}

// The linker asks for this when data is imported. The DLL is only read, never run.
extern "C" void _pei386_runtime_relocator() {}
