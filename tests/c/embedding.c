/* The library inside someone else's process: its threads, its stacks and its limits. */
#define _GNU_SOURCE
#include <pthread.h>

#include "process.h"

enum { NX = 41, NY = 37 };

/* The kernel lists a thread for a moment after it has been joined. */
static int has_threads(long count) {
    for (int tries = 0; tries < 1000 && status_of("Threads:") != count; tries++) usleep(1000);
    return status_of("Threads:") == count;
}

static void *factor_and_solve(void *as_points) {
    hss_solver *solver = create(NX, NY, as_points != NULL);
    OK(hss_factor(solver));
    solve_and_check(solver, NX, NY);
    hss_solver_free(solver);
    return NULL;
}

/* However little address space is left, the call succeeds or says so. Each try has a process of its own. */
static void address_space(int side, int as_points) {
    int refusals = 0, fits = 0;
    for (rlim_t megabytes = 8; !fits; megabytes += 24) {
        EXPECT(megabytes < 4000);
        if (fork() == 0) {
            hss_solver *solver = create(side, side, as_points);
            const rlim_t cap = (status_of("VmSize:") << 10) + (megabytes << 20);
            EXPECT(setrlimit(RLIMIT_AS, &(struct rlimit){cap, cap}) == 0);
            _exit(hss_factor(solver));
        }
        const hss_status status = status_of_child();
        EXPECT(status == HSS_OK || status == HSS_ERR_MEMORY);
        fits = status == HSS_OK;
        refusals += !fits;
    }
    EXPECT(refusals > 0);
}

static void thread_counts(void) {
    hss_solver *solver = create(NX, NY, 0);
    OK(hss_set_threads(solver, 3));
    OK(hss_factor(solver));
    EXPECT(has_threads(1 + 3));
    setenv("OMP_NUM_THREADS", "5,2", 1);
    OK(hss_set_threads(solver, 0));
    solve_and_check(solver, NX, NY);
    EXPECT(has_threads(1 + 5));
    hss_solver_free(solver);
    EXPECT(has_threads(1));
}

static void a_save_that_fails_halfway(void) {
    hss_solver *small = create(3, 3, 0), *large = create(NX, NY, 0), *loaded;
    OK(hss_factor(small));
    OK(hss_factor(large));
    OK(hss_save(small, "embedding.hss"));
    struct rlimit old;
    getrlimit(RLIMIT_FSIZE, &old);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){100000, old.rlim_max});
    const hss_status status = hss_save(large, "embedding.hss");
    setrlimit(RLIMIT_FSIZE, &old);
    EXPECT(status == HSS_ERR_IO);
    OK(hss_load("embedding.hss", &loaded));
    solve_and_check(loaded, 3, 3);
    hss_solver_free(small);
    hss_solver_free(large);
    hss_solver_free(loaded);
}

static void small_stacks(void) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    EXPECT(pthread_attr_setstacksize(&attributes, 48 << 10) == 0);
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) EXPECT(pthread_create(&threads[i], &attributes, factor_and_solve, i ? threads : NULL) == 0);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
}

static void openmp(void) {
    hss_solver *shared = create(NX, NY, 0);
    OK(hss_factor(shared));
#pragma omp parallel for num_threads(4)
    for (int i = 0; i < 4; i++) {
        factor_and_solve(i % 2 ? shared : NULL);
        for (int round = 0; round < 5; round++) solve_and_check(shared, NX, NY);
    }
    hss_solver_free(shared);
}

int main(void) {
    address_space(120, 0);
    address_space(50, 1);
    thread_counts();
    a_save_that_fails_halfway();
    small_stacks();
    openmp();
    return EXIT_SUCCESS;
}
