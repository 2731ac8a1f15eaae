/* Saving and loading on three ranks. The argument is the folder of the files that every release must open. */
#include "pair.h"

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

/* One rank renames a file for all. */
static void move(const char *from, const char *to) {
    MPI_Barrier(MPI_COMM_WORLD);
    EXPECT(rank || !rename(from, to));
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
    move("factor.2.1", "aside");
    FAILS(hss_load_mpi(MPI_COMM_WORLD, "factor", &none), HSS_ERR_IO, "factor.2.1");
    move("waves.1.1", "factor.2.1");
    FAILS(hss_load_mpi(MPI_COMM_WORLD, "factor", &none), HSS_ERR_FORMAT, "factor.2.1 is not the part");
    move("aside", "factor.2.1");
    EXPECT(none == NULL);
    check_same_bits(p, "factor");
}

int main(int argc, char **argv) {
    start();
    EXPECT(argc == 2 && ranks == 3);
    EXPECT(rank || !system("rm -rf saved && mkdir saved"));
    MPI_Barrier(MPI_COMM_WORLD);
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
        snprintf(path, sizeof path, "%s/%s", i < count ? argv[1] : ".", doing);
        check_loaded(&p, path);
        if (i == count) check_refusals(&p);
        destroy(&p);
    }
    return MPI_Finalize();
}
