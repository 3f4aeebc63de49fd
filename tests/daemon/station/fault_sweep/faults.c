/* Preloaded into a station, it makes one operation on the station's files fail, SQLite's included.
 *
 * An operation is named by its call and its file, with all digits left out, as "write /recordings/dump__F.vid".
 * Each one is logged. Each fsync copies its file into a folder, which thus holds what a power cut would spare.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { SHORT = -1, POWER_CUT = -2 }; /* other faults are values of errno */
static struct { char root[256], synced[256], operation[256]; int left, fault, log; } *plan;

void arm(const char *root, const char *synced, int log, const char *operation, int occurrence, int fault) {
    plan = mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    strcpy(plan->root, root), strcpy(plan->synced, synced), strcpy(plan->operation, operation);
    plan->left = occurrence, plan->fault = fault, plan->log = log;
}

static int is_ours(const char *path) { return plan && !strncmp(path, plan->root, strlen(plan->root)); }

static int fault_at(const char *call, const char *path) {
    if (!is_ours(path)) return 0;
    char name[600];
    int length = sprintf(name, "%s ", call);
    for (const char *at = path + strlen(plan->root); *at; at++)
        if (!strchr("0123456789ABCDEF", *at)) name[length++] = *at;
    name[length] = 0;
    int strikes = !strcmp(name, plan->operation) && __atomic_fetch_sub(&plan->left, 1, __ATOMIC_SEQ_CST) == 0;
    length += sprintf(name + length, strikes ? "\nstruck\n" : "\n");
    syscall(SYS_write, plan->log, name, length);
    if (strikes && plan->fault == POWER_CUT) kill(0, SIGKILL);
    return strikes ? plan->fault : 0;
}

static const char *path_of(int fd, char *path) {
    char link[32];
    sprintf(link, "/proc/self/fd/%d", fd);
    ssize_t length = plan ? readlink(link, path, 511) : 0;
    return path[length > 0 ? length : 0] = 0, path;
}

static const char *copy_of(int fd, char *path) {
    struct stat status;
    syscall(SYS_fstat, fd, &status);
    return sprintf(path, "%s/%lu", plan->synced, status.st_ino), path;
}

static void keep(int fd) {
    char path[512], copy[600], draft[640];
    if (!is_ours(path_of(fd, path))) return;
    sprintf(draft, "%s.%d", copy_of(fd, copy), gettid());
    /* Closing a descriptor of our own would end SQLite's locks on that file, so another process reads it. */
    pid_t reader = vfork();
    if (!reader) {
        int from = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY);
        int to = syscall(SYS_openat, AT_FDCWD, draft, O_WRONLY | O_CREAT | O_TRUNC, 0600);
        while (sendfile(to, from, NULL, 1 << 24) > 0) {}
        _exit(syscall(SYS_renameat2, AT_FDCWD, draft, AT_FDCWD, copy, 0));
    }
    while (syscall(SYS_wait4, reader, 0, 0, 0) < 0 && errno == EINTR) {}
}

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define CHECK(call, path, failed) char buffer[512]; (void)buffer; int fault = fault_at(call, path); \
    if (fault > 0) return errno = fault, failed
#define BY_FD path_of(fd, buffer)
#define PART(count) (fault == SHORT ? ((count) + 1) / 2 : (count))

int open64(const char *path, int flags, ...) {
    va_list more;
    va_start(more, flags);
    CHECK(flags & O_CREAT ? "create" : "open", path, -1);
    int is_new = is_ours(path) && access(path, F_OK), fd = REAL(open64)(path, flags, va_arg(more, int));
    if (is_new && fd >= 0) syscall(SYS_unlinkat, AT_FDCWD, copy_of(fd, buffer), 0); /* the inode's last life */
    return fd;
}
int open(const char *path, int flags, ...) __attribute__((alias("open64")));

ssize_t read(int fd, void *to, size_t count) { CHECK("read", BY_FD, -1); return syscall(SYS_read, fd, to, count); }
ssize_t pread64(int fd, void *to, size_t count, off64_t at) {
    CHECK("read", BY_FD, -1);
    return syscall(SYS_pread64, fd, to, count, at);
}
ssize_t preadv64v2(int fd, const struct iovec *to, int count, off64_t at, int flags) {
    CHECK("readv", BY_FD, -1);
    return REAL(preadv64v2)(fd, to, count, at, flags);
}
ssize_t write(int fd, const void *from, size_t count) {
    CHECK("write", BY_FD, -1);
    return syscall(SYS_write, fd, from, PART(count));
}
ssize_t pwrite64(int fd, const void *from, size_t count, off64_t at) {
    CHECK("write", BY_FD, -1);
    return syscall(SYS_pwrite64, fd, from, PART(count), at);
}
int fsync(int fd) { CHECK("sync", BY_FD, -1); return keep(fd), 0; }
int fdatasync(int fd) { return fsync(fd); }
int ftruncate64(int fd, off64_t size) { CHECK("truncate", BY_FD, -1); return REAL(ftruncate64)(fd, size); }
int rename(const char *from, const char *to) { CHECK("rename", from, -1); return REAL(rename)(from, to); }
int unlink(const char *path) { CHECK("unlink", path, -1); return REAL(unlink)(path); }
int mkdir(const char *path, mode_t mode) { CHECK("mkdir", path, -1); return REAL(mkdir)(path, mode); }
int stat64(const char *path, struct stat64 *to) { CHECK("stat", path, -1); return REAL(stat64)(path, to); }
int fstat64(int fd, struct stat64 *to) { CHECK("stat", BY_FD, -1); return REAL(fstat64)(fd, to); }
int statvfs64(const char *path, struct statvfs64 *to) { CHECK("room", path, -1); return REAL(statvfs64)(path, to); }
DIR *opendir(const char *path) { CHECK("list", path, NULL); return REAL(opendir)(path); }
