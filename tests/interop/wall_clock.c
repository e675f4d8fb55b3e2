// Preloaded into a daemon, it sets that process's real-time clock, and with it the kernel's stamps on datagrams.
// WALL_CLOCK_LEAD names a file with one 64-bit count of nanoseconds, which a test changes while the daemon runs.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <time.h>

static const volatile int64_t *lead_ns;
static int (*real_clock_gettime)(clockid_t, struct timespec *);
static ssize_t (*real_recvmsg)(int, struct msghdr *, int);

__attribute__((constructor)) static void start(void) {
    lead_ns = mmap(NULL, sizeof *lead_ns, PROT_READ, MAP_SHARED, open(getenv("WALL_CLOCK_LEAD"), O_RDONLY), 0);
    real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
    real_recvmsg = dlsym(RTLD_NEXT, "recvmsg");
}

static void shift(struct timespec *time, int64_t by_ns) {
    int64_t ns = time->tv_sec * 1000000000LL + time->tv_nsec + by_ns;
    *time = (struct timespec){ns / 1000000000, ns % 1000000000};
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int status = real_clock_gettime(clock, time);
    if (clock == CLOCK_REALTIME) shift(time, *lead_ns);
    return status;
}

ssize_t recvmsg(int socket, struct msghdr *message, int flags) {
    ssize_t bytes = real_recvmsg(socket, message, flags);
    for (struct cmsghdr *part = bytes < 0 ? NULL : CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part))
        if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_TIMESTAMPNS)
            shift((struct timespec *)CMSG_DATA(part), *lead_ns);
    return bytes;
}
