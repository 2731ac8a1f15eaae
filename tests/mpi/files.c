/* Saving and loading on three ranks. The argument holds the folders of files that every release must open. */
#include "pair.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <unistd.h>

static const problem frozen[] = {{"waves", 36, 30, REVERSED, HSS_COMPLEX, WAVES, ROUGH, HSS_METHOD_AUTO},
                                 {"idle", 9, 11, LAST_ONLY, HSS_REAL, DRIFT, ROUGH, HSS_METHOD_AUTO},
                                 {"pivoted", 15, 14, EVEN, HSS_REAL, COVARIANCE, CONSTANT, HSS_METHOD_AUTO}};

static void check_loaded(const pair *p, const char *path) {
    hss_solver *loaded;
    OK(hss_load_mpi(MPI_COMM_WORLD, path, &loaded));
    EXPECT(stat(loaded, HSS_STAT_OWN_UNKNOWNS) == p->own);
    EXPECT(!p->own || stat(loaded, HSS_STAT_FIRST_UNKNOWN) * p->width == p->first);
    EXPECT(stat(loaded, HSS_STAT_PIVOTED) == (p->problem.matrix == COVARIANCE));
    EXPECT(stat(loaded, HSS_STAT_GRID_NX) == p->problem.nx && stat(loaded, HSS_STAT_GRID_NY) == p->problem.ny);
    check_solve(p, loaded);
    check_determinant(p, loaded);
    hss_solver_free(loaded);
}

static void check_same_bits(const pair *p, const char *path) {
    hss_solver *loaded;
    double *f = columns(p, p->own, 1), *ours = room(p, p->own), *theirs = room(p, p->own);
    OK(hss_load_mpi(MPI_COMM_WORLD, path, &loaded));
    OK(hss_apply_inverse(loaded, HSS_TRANS, 1, f, p->own, ours, p->own));
    OK(hss_apply_inverse(p->shared, HSS_TRANS, 1, f, p->own, theirs, p->own));
    EXPECT(!memcmp(ours, theirs, p->width * p->own * sizeof(double)));
    hss_solver_free(loaded);
    free(f), free(ours), free(theirs);
}

/* One rank runs a shell command for all, which must succeed. */
static void shell(const char *command) {
    MPI_Barrier(MPI_COMM_WORLD);
    EXPECT(rank || !system(command));
    MPI_Barrier(MPI_COMM_WORLD);
}

static void check_refusals(const pair *p) {
    hss_solver *none;
    OK(hss_save(p->shared, "factor"));
    OK(hss_save(p->shared, "factor"));
    EXPECT(access("factor.1.0", F_OK) && !access("factor.2.0", F_OK));
    FAILS(hss_save(p->shared, rank == 1 ? "nowhere/factor" : "factor"), HSS_ERR_IO, "on rank 1: could not save");
    EXPECT(access("factor.3.0", F_OK));
    FAILS(hss_load("factor", &none), HSS_ERR_FORMAT, "hss_load_mpi");
    FAILS(hss_load_mpi(MPI_COMM_SELF, "factor", &none), HSS_ERR_FORMAT, "saved by 3 ranks");
    FAILS(hss_load_mpi(MPI_COMM_WORLD, "factor.2.0", &none), HSS_ERR_FORMAT, "one rank's part");
    shell("mv factor.2.1 aside");
    FAILS(hss_load_mpi(MPI_COMM_WORLD, "factor", &none), HSS_ERR_IO, "factor.2.1");
    shell("mv waves.1.1 factor.2.1");
    FAILS(hss_load_mpi(MPI_COMM_WORLD, "factor", &none), HSS_ERR_FORMAT, "factor.2.1 is not the part");
    shell("mv aside factor.2.1");
    EXPECT(none == NULL);
    check_same_bits(p, "factor");
}

static void check_links(const pair *p) {
    shell("mkdir disk && ln -s disk/real link && ln -s link chain");
    OK(hss_save(p->shared, "link"));
    check_same_bits(p, "disk/real");
    shell("chmod 640 disk/real.1.* && chmod 604 disk/real.1.2");
    OK(hss_save(p->shared, "chain"));
    shell("test -L link -a -L chain -a \"$(echo link* chain* disk/*)\" = "
          "'link chain disk/real disk/real.2.0 disk/real.2.1 disk/real.2.2'");
    shell("test \"$(stat -c %a disk/real.2.* | xargs)\" = '640 640 604'");
    check_same_bits(p, "disk/real");
    check_same_bits(p, "chain");

    /* Earlier releases left the parts beside the link. */
    shell("for rank in 0 1 2; do mv disk/real.2.$rank link.2.$rank; done");
    check_same_bits(p, "link");
    OK(hss_save(p->shared, "link"));
    shell("test \"$(echo link*)\" = link");
    check_same_bits(p, "disk/real");
}

/* While this counts down to zero, the library can open the file "flaky". Then it fails once. */
static int good_opens = -1;

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    const int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
    va_end(rest);
    if (strcmp(path, "flaky") || good_opens-- != 0) return openat(AT_FDCWD, path, flags, mode);
    errno = EIO;
    return -1;
}

static int32_t cancel(double fraction, void *from) { return rank == 1 && fraction >= *(double *)from; }

static void check_interrupted_saves(const pair *p) {
    OK(hss_save(p->shared, "flaky"));
    good_opens = 0;
    FAILS(hss_save(p->shared, "flaky"), HSS_ERR_IO, "could not read flaky");
    for (double from = 0; from <= 1; from += 0.5) {
        OK(hss_set_progress_all(p->shared, cancel, &from));
        FAILS(hss_save(p->shared, "flaky"), HSS_ERR_CANCELLED, "on rank 1");
        OK(hss_set_progress(p->shared, NULL, NULL));
    }
    shell("chmod a-w flaky");
    FAILS(hss_save(p->shared, "flaky"), HSS_ERR_IO, "read-only");
    shell("chmod u+w flaky && test \"$(echo flaky* .hss*)\" = 'flaky flaky.1.0 flaky.1.1 flaky.1.2 .hss*'");
    check_same_bits(p, "flaky");
    good_opens = 1;
    OK(hss_save(p->shared, "flaky"));
    good_opens = -1;
    check_same_bits(p, "flaky");
}

/* A loaded factor has a communicator of its own. A failure on one rank must reach those that wait in its passes. */
static void check_preconditioning(const pair *p) {
    hss_solver *loaded;
    double *f = columns(p, p->n, 4), *x = room(p, 4 * p->n), from = 0.2;
    int32_t steps;
    OK(hss_load_mpi(MPI_COMM_WORLD, doing, &loaded));
    OK(hss_set_progress_all(p->shared, cancel, &from));
    FAILS(hss_solve_preconditioned(p->shared, loaded, 0, 4, f + p->first, p->n, x + p->first, p->n, 9, NULL, NULL),
          HSS_ERR_CANCELLED, "on rank 1");
    OK(hss_set_progress(p->shared, NULL, NULL));
    OK(hss_solve_preconditioned(p->shared, loaded, 0, 4, f + p->first, p->n, x + p->first, p->n, 9, &steps, NULL));
    EXPECT(steps <= 2 && residual(p, HSS_NO_TRANS, 4, x, f) <= 1.01e-10);
    check_solve(p, loaded);
    hss_solver_free(loaded);

    MPI_Comm reversed;
    MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, &reversed);
    OK(hss_load_mpi(reversed, doing, &loaded));
    FAILS(hss_solve_preconditioned(p->shared, loaded, 0, 1, f + p->first, p->n, x + p->first, p->n, 9, NULL, NULL),
          HSS_ERR_UNSUPPORTED, "same order");
    hss_solver_free(loaded);
    MPI_Comm_free(&reversed);
    free(f), free(x);
}

int main(int argc, char **argv) {
    start();
    EXPECT(argc == 2 && ranks == 3);
    shell("rm -rf saved && mkdir saved");
    EXPECT(!chdir("saved"));
    const problem coarse = {"coarse", 60, 50, EVEN, HSS_COMPLEX, DRIFT, ROUGH, HSS_METHOD_AUTO};
    const size_t count = sizeof frozen / sizeof *frozen;
    for (size_t i = 0; i <= count; i++) {
        pair p;
        char path[4096];
        create(&p, i < count ? frozen[i] : coarse);
        /* The limits make the first and the last a coarse factor. */
        OK(hss_set_memory_limit(p.shared, i == 0 ? 1200000 : i == count ? 4000000 : 0));
        OK(hss_factor(p.shared));
        OK(hss_factor(p.whole));
        OK(hss_set_memory_limit(p.shared, 0));
        EXPECT(i % count || stat(p.shared, HSS_STAT_PASSES) > 1);
        OK(hss_save(p.shared, doing));
        check_same_bits(&p, doing);
        snprintf(path, sizeof path, "%s/format4/%s", argv[1], doing);
        check_loaded(&p, i < count ? path : doing);
        for (int format = 5; format <= 6 && !strcmp(doing, "idle"); format++) {
            snprintf(path, sizeof path, "%s/format%d/%s", argv[1], format, doing);
            check_loaded(&p, path);
        }
        if (i == count) {
            check_refusals(&p);
            check_links(&p);
            check_interrupted_saves(&p);
            check_preconditioning(&p);
        }
        destroy(&p);
    }
    return MPI_Finalize();
}
