/* What the library makes of a cgroup's files. This program stands in for them, so it needs no privileges. */
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>

#include "process.h"

#define GB "1000000000"

/* Pairs of a path and its text, up to a NULL. */
static const char *const *files;

int open64(const char *path, int flags, ...) {
    for (const char *const *file = files; file && *file; file += 2)
        if (!strcmp(*file, path)) {
            const int descriptor = memfd_create("text", 0);
            EXPECT(pwrite(descriptor, file[1], strlen(file[1]), 0) >= 0);
            return descriptor;
        }
    if (!strstr(path, "cgroup") && !strstr(path, "mountinfo")) return openat(AT_FDCWD, path, flags, 0);
    errno = ENOENT;
    return -1;
}

/* The factor is refused in these words, or else succeeds. */
static void expect(const char *refusal, const char *const *given) {
    if (fork() == 0) {
        files = given;
        const hss_status status = hss_factor(create(20, 20, 0));
        EXPECT(refusal ? status == HSS_ERR_MEMORY && strstr(hss_last_error(), refusal) : status == HSS_OK);
        _exit(0);
    }
    EXPECT(status_of_child() == 0);
}
#define WITH_FILES(refusal, ...) expect(refusal, (const char *const[]){__VA_ARGS__, NULL})

static void full_in_version_2(const char *refusal, const char *limit_file, const char *stat) {
    WITH_FILES(refusal, "/proc/self/cgroup", "0::/job/step\n", "/sys/fs/cgroup/job/step/memory.max", "max\n", limit_file, GB,
               "/sys/fs/cgroup/job/memory.current", GB, "/sys/fs/cgroup/job/memory.stat", stat);
}

/* A container sees its own group at a mount point, which here is not the usual one. */
static void full_in_version_1(const char *refusal, const char *stat) {
    WITH_FILES(refusal, "/proc/self/cgroup", "3:cpu,memory:/box/job\n", "/proc/self/mountinfo",
               "36 32 0:33 /box /cgroup/both rw shared:9 - cgroup cgroup rw,cpu,memory\n",
               "/cgroup/both/job/memory.limit_in_bytes", GB, "/cgroup/both/job/memory.usage_in_bytes", GB,
               "/cgroup/both/job/memory.stat", stat);
}

int main(void) {
    const char *shared = "file 900000000\nshmem 900000000\ninactive_file 0\nactive_file 0\n";
    const char *max = "/sys/fs/cgroup/job/memory.max";
    full_in_version_2("the cgroup", max, shared);
    full_in_version_2("the cgroup", "/sys/fs/cgroup/job/memory.high", shared);
    full_in_version_2(NULL, max, "file 900000000\ninactive_file 900000000\nactive_file 0\n");
    full_in_version_2(NULL, max, "file 900000000\ninactive_file 0\nactive_file 900000000\n");
    full_in_version_1("the cgroup", "total_cache 900000000\ntotal_shmem 900000000\ntotal_active_file 0\n");
    full_in_version_1(NULL, "total_cache 900000000\ntotal_inactive_file 900000000\ntotal_active_file 0\n");
    WITH_FILES("the cgroup", "/proc/self/cgroup", "4:memory:/\n", "/sys/fs/cgroup/memory/memory.usage_in_bytes", GB,
               "/sys/fs/cgroup/memory/memory.stat", "hierarchical_memory_limit " GB "\n");
    WITH_FILES("commit limit", "/proc/sys/vm/overcommit_memory", "2\n", "/proc/meminfo",
               "MemTotal: 9000000 kB\nMemAvailable: 8000000 kB\nCommitLimit: 4000000 kB\nCommitted_AS: 3999000 kB\n");
    return EXIT_SUCCESS;
}
