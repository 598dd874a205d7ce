// Raises an exception beneath the function of bare.asm that the argument's first letter names.
#include <stdio.h>
#include <windows.h>

typedef void through(void (*)(void));
through plain, late, realigned;
void catcher(through *, void (*)(void), unsigned long long seen[4]);

static void raise_exception(void) { RaiseException(0xe0000001, 0, 0, NULL); }

static void *return_address(void) { return __builtin_return_address(0); }

// Fills the stack below with the return address of a large frame, as earlier work does in a real program.
// On a blank stack, an unwinder that takes each word for a leaf's may stumble back onto the true frames.
static void use_stack(void) {
	void *volatile words[512];
	for (int i = 0; i < 512; i++) words[i] = return_address();
}

int main(int argc, char **argv) {
	unsigned long long seen[4] = {0};
	SetErrorMode(SEM_NOGPFAULTERRORBOX);
	if (argc != 2) return 2;
	through *chosen = argv[1][0] == 'p' ? plain : argv[1][0] == 'l' ? late : realigned;
	use_stack();
	catcher(chosen, raise_exception, seen);
	printf("caught with %llx %llx %llx %llx", seen[0], seen[1], seen[2], seen[3]);
	return 0;
}
