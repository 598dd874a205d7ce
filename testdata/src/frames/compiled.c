/* Odd frames as compilers make them. Both GCC and clang build this, each with its own name for MAIN. */
#define FUNCTION static __attribute__((noinline))
#define ESCAPE(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

int leaf(int);

FUNCTION int with_alloca(int size) {
    char *bytes = __builtin_alloca(size);
    ESCAPE(bytes);
    return leaf(size) + size;
}

FUNCTION int with_aligned(int n) {
    _Alignas(64) int block[16];
    ESCAPE(block);
    return with_alloca(n) + n;
}

FUNCTION int with_big_array(int n) {
    char page[5000];
    ESCAPE(page);
    return leaf(n) + n;
}

FUNCTION double with_doubles(double a, double b, int n) {
    double sum = a * leaf(n);
    sum += b * leaf(n + 1);
    return sum * a + b;
}

FUNCTION int with_tail_call(int n) { return with_aligned(leaf(n) + n); }

FUNCTION int with_switch(int n) {
    switch (n) {
    case 0: return with_alloca(n + 40) + 1;
    case 1: return with_big_array(n) * 3;
    case 2: return (int)with_doubles(n, leaf(n), n);
    case 3: return with_tail_call(n);
    case 4: return leaf(n) ^ n;
    default: return 0;
    }
}

int MAIN(void) {
    int sum = 0;
    for (volatile int n = 0; n < 6; n++) sum += with_switch(n);
    return sum;
}
