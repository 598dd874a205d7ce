/* Just enough of the Windows API to write a minidump of this process. */
#ifdef __cplusplus
extern "C" {
#endif
#define IMPORT __declspec(dllimport)
IMPORT void *CreateFileA(const char *, unsigned, unsigned, void *, unsigned, unsigned, void *);
IMPORT int CloseHandle(void *);
IMPORT void *GetCurrentProcess(void);
IMPORT unsigned GetCurrentProcessId(void);
IMPORT unsigned GetCurrentThreadId(void);
IMPORT void *SetUnhandledExceptionFilter(long (*)(void *));
IMPORT __declspec(noreturn) void ExitProcess(unsigned);
IMPORT int MiniDumpWriteDump(void *, unsigned, void *, unsigned, void *, void *, void *);
#ifdef __cplusplus
}
#endif

static const char *dump_path;
static unsigned dump_type;

#pragma pack(push, 4)
struct dump_question {
    unsigned process;
    void *handle;
    unsigned kind;
    const unsigned short *module_path;
};
#pragma pack(pop)

/* Wine would list its own Unix libraries too, with their paths. */
static int choose_modules(void *unused, const struct dump_question *question, unsigned *write_flags) {
    enum { ABOUT_MODULE = 0 };
    if (question->kind == ABOUT_MODULE && question->module_path[1] != ':')
        *write_flags = 0;
    return 1;
}

static long write_dump(void *exception) {
    enum { WRITE = 0x40000000, CREATE_ALWAYS = 2 };
#pragma pack(push, 4)
    struct {
        unsigned thread;
        void *exception;
        int in_other_process;
    } about = {GetCurrentThreadId(), exception, 0};
#pragma pack(pop)
    void *callback[] = {(void *)choose_modules, 0};
    void *file = CreateFileA(dump_path, WRITE, 0, 0, CREATE_ALWAYS, 0, 0);
    int written = MiniDumpWriteDump(GetCurrentProcess(), GetCurrentProcessId(), file, dump_type, &about, 0, callback);
    CloseHandle(file);
    ExitProcess(!written);
}

static void dump_on_crash(const char *path) {
    dump_path = path;
    SetUnhandledExceptionFilter(write_dump);
}
