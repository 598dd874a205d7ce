/* oswalk DUMP IMAGES [bench]: walk every thread of a recorded dump with the
 * system's own RtlVirtualUnwind. Prints JSON that `truth score` reads or, with
 * "bench", the time per frame: table search and unwinding, and no loading. */
#include <windows.h>
#include <dbghelp.h>
#include <stdio.h>

typedef struct {
    ULONG64 base, size;
    BYTE *image;
    RUNTIME_FUNCTION *table;
    ULONG count;
} Module;

static BYTE *dump;
static Module modules[1024];
static int module_count;
static void *escape[5];

static BYTE *slurp(const WCHAR *path) {
    FILE *f = _wfopen(path, L"rb");
    if (!f) return NULL;
    fseek(f, 0, SEEK_END);
    long size = ftell(f);
    rewind(f);
    BYTE *data = malloc(size);
    fread(data, 1, size, f);
    fclose(f);
    return data;
}

static void *stream(ULONG type) {
    MINIDUMP_HEADER *h = (void *)dump;
    MINIDUMP_DIRECTORY *d = (void *)(dump + h->StreamDirectoryRva);
    for (ULONG i = 0; i < h->NumberOfStreams; i++)
        if (d[i].StreamType == type) return dump + d[i].Location.Rva;
    return NULL;
}

static void load(const MINIDUMP_MODULE *m, const WCHAR *folder) {
    WCHAR path[1024];
    MINIDUMP_STRING *name = (void *)(dump + m->ModuleNameRva);
    _snwprintf(path, 1024, L"%ls%ls", folder, wcsrchr(name->Buffer, '\\'));
    BYTE *file = slurp(path);
    if (!file) return;
    IMAGE_NT_HEADERS64 *nt = (void *)(file + ((IMAGE_DOS_HEADER *)file)->e_lfanew);
    BYTE *image = calloc(1, nt->OptionalHeader.SizeOfImage + 0x10000);
    IMAGE_SECTION_HEADER *s = IMAGE_FIRST_SECTION(nt);
    for (int i = 0; i < nt->FileHeader.NumberOfSections; i++)
        memcpy(image + s[i].VirtualAddress, file + s[i].PointerToRawData, s[i].SizeOfRawData);
    IMAGE_DATA_DIRECTORY d = nt->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_EXCEPTION];
    modules[module_count++] =
        (Module){m->BaseOfImage, m->SizeOfImage, image, (void *)(image + d.VirtualAddress), d.Size / 12};
    free(file);
}

static BOOL step(CONTEXT *c) {
    Module *m = modules;
    while (m < modules + module_count && c->Rip - m->base >= m->size) m++;
    if (m == modules + module_count) return FALSE;
    ULONG rva = c->Rip - m->base, low = 0, high = m->count;
    while (low < high) {
        ULONG mid = (low + high) / 2;
        if (rva < m->table[mid].BeginAddress) high = mid;
        else if (rva >= m->table[mid].EndAddress) low = mid + 1;
        else {
            void *data;
            ULONG64 frame;
            RtlVirtualUnwind(0, (ULONG64)m->image, (ULONG64)m->image + rva, &m->table[mid], c, &data, &frame, NULL);
            return TRUE;
        }
    }
    c->Rip = *(ULONG64 *)c->Rsp;
    c->Rsp += 8;
    return TRUE;
}

static void print_frame(const CONTEXT *c, BOOL first) {
    printf("%s{\"offset\":\"0x%llx\",\"registers\":{\"rip\":\"0x%llx\",\"rsp\":\"0x%llx\","
           "\"rbx\":\"0x%llx\",\"rbp\":\"0x%llx\",\"rsi\":\"0x%llx\",\"rdi\":\"0x%llx\","
           "\"r12\":\"0x%llx\",\"r13\":\"0x%llx\",\"r14\":\"0x%llx\",\"r15\":\"0x%llx\"",
           first ? "" : ",", c->Rip, c->Rip, c->Rsp, c->Rbx, c->Rbp, c->Rsi, c->Rdi, c->R12, c->R13, c->R14, c->R15);
    for (int i = 6; i < 16; i++)
        printf(",\"xmm%d\":\"0x%016llx%016llx\"", i, c->FltSave.XmmRegisters[i].High, c->FltSave.XmmRegisters[i].Low);
    printf("}}");
}

/* A wrong frame can send the unwinder to unmapped memory; that ends the walk. */
static void abandon(void) { __builtin_longjmp(escape, 1); }
static LONG CALLBACK on_fault(EXCEPTION_POINTERS *e) {
    e->ContextRecord->Rip = (ULONG64)abandon;
    return EXCEPTION_CONTINUE_EXECUTION;
}

static long frames;

static void walk(const MINIDUMP_THREAD *t, BOOL print) {
    CONTEXT c;
    memcpy(&c, dump + t->ThreadContext.Rva, sizeof c);
    if (print) print_frame(&c, TRUE);
    if (__builtin_setjmp(escape)) return;
    ULONG64 top = t->Stack.StartOfMemoryRange + t->Stack.Memory.DataSize;
    for (ULONG64 sp = c.Rsp; sp < top && step(&c) && c.Rip && c.Rsp > sp; sp = c.Rsp) {
        frames++;
        if (print) print_frame(&c, FALSE);
    }
}

static int fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    return 2;
}

int wmain(int argc, WCHAR **argv) {
    if (argc < 3) return fail("usage: oswalk DUMP IMAGES [bench]");
    dump = slurp(argv[1]);
    if (!dump) return fail("oswalk: cannot read the dump");
    MINIDUMP_MODULE_LIST *list = stream(ModuleListStream);
    for (ULONG i = 0; i < list->NumberOfModules; i++) load(list->Modules + i, argv[2]);
    MINIDUMP_THREAD_LIST *threads = stream(ThreadListStream);
    MINIDUMP_THREAD *first = threads->Threads, *end = first + threads->NumberOfThreads;
    ULONG64 low = first->Stack.StartOfMemoryRange & ~0xffffull;
    ULONG64 high = end[-1].Stack.StartOfMemoryRange + 0x80000;
    if (!VirtualAlloc((void *)low, high - low, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE))
        return fail("oswalk: cannot map the stacks");
    for (MINIDUMP_THREAD *t = first; t < end; t++)
        memcpy((void *)t->Stack.StartOfMemoryRange, dump + t->Stack.Memory.Rva, t->Stack.Memory.DataSize);
    AddVectoredExceptionHandler(1, on_fault);

    if (argc == 3) {
        printf("{\"threads\":[");
        for (MINIDUMP_THREAD *t = first; t < end; t++) {
            printf("%s{\"thread_id\":%u,\"frames\":[", t == first ? "" : ",\n", t->ThreadId);
            walk(t, TRUE);
            printf("]}");
        }
        return puts("]}") < 0;
    }
    double best = 1e18;
    for (int pass = 0; pass < 20; pass++) {
        LARGE_INTEGER start, stop, rate;
        frames = 0;
        QueryPerformanceCounter(&start);
        for (MINIDUMP_THREAD *t = first; t < end; t++) walk(t, FALSE);
        QueryPerformanceCounter(&stop);
        QueryPerformanceFrequency(&rate);
        best = min(best, 1e9 * (stop.QuadPart - start.QuadPart) / rate.QuadPart / frames);
    }
    return printf("%ld frames, %.1f ns/frame\n", frames, best) < 0;
}
