/* hss_save treats a path as writing to it would, and returns only once the new name is on the disk. */
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "process.h"

enum { NOBODY = 65534 };

static hss_solver *solver;
static ino_t synced_folder;

/* It notes a folder that is synced when it already holds the file. */
int fsync(int descriptor) {
    struct stat about;
    if (!faccessat(descriptor, "big.hss", F_OK, 0) && !fstat(descriptor, &about)) synced_folder = about.st_ino;
    return syscall(SYS_fsync, descriptor);
}

static struct stat about(const char *path) {
    struct stat result;
    EXPECT(lstat(path, &result) == 0);
    return result;
}

static void links(void) {
    EXPECT(!mkdir("scratch", 0700) && !symlink("scratch/next", "link") && !symlink("big.hss", "scratch/next"));
    /* The links dangle only the first time. */
    for (int round = 0; round < 2; round++) {
        synced_folder = 0;
        OK(hss_save(solver, "link"));
        EXPECT(S_ISLNK(about("link").st_mode) && S_ISLNK(about("scratch/next").st_mode));
        EXPECT(about("scratch/big.hss").st_size > 0 && synced_folder == about("scratch").st_ino);
    }
    EXPECT(!symlink("loop", "loop") && !symlink("absent/big.hss", "astray"));
    EXPECT(hss_save(solver, "loop") == HSS_ERR_IO && S_ISLNK(about("loop").st_mode));
    EXPECT(hss_save(solver, "astray") == HSS_ERR_IO && S_ISLNK(about("astray").st_mode));
    EXPECT(!unlink("link") && !unlink("loop") && !unlink("astray"));
    EXPECT(!unlink("scratch/next") && !unlink("scratch/big.hss") && !rmdir("scratch"));
}

static void permissions(void) {
    EXPECT(!close(creat("big.hss", 0444)));
    EXPECT(hss_save(solver, "big.hss") == HSS_ERR_IO && strstr(hss_last_error(), "read-only"));
    EXPECT(about("big.hss").st_size == 0 && !chmod("big.hss", 0640));
    if (geteuid() == 0) {
        /* Another user may write to the folder, but not to the file. */
        EXPECT(!chmod(".", 0777) && !seteuid(NOBODY));
        EXPECT(hss_save(solver, "big.hss") == HSS_ERR_IO && about("big.hss").st_size == 0);
        EXPECT(!seteuid(0) && !chown("big.hss", NOBODY, NOBODY));
    }
    const struct stat old = about("big.hss");
    synced_folder = 0;
    OK(hss_save(solver, "big.hss"));
    const struct stat new = about("big.hss");
    EXPECT(new.st_size > 0 && new.st_mode == old.st_mode && new.st_uid == old.st_uid && new.st_gid == old.st_gid);
    EXPECT(synced_folder == about(".").st_ino && !unlink("big.hss"));
}

int main(void) {
    char folder[] = "files-XXXXXX";
    EXPECT(mkdtemp(folder) && !chdir(folder));
    solver = create(5, 5, 0);
    OK(hss_factor(solver));
    links();
    permissions();
    hss_solver_free(solver);
    /* It is empty only if no temporary file was left. */
    EXPECT(!chdir("..") && !rmdir(folder));
    return EXIT_SUCCESS;
}
