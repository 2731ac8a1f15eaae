/* The host's signals, forks, cancelled threads and exit handlers. */
#include <pthread.h>
#include <signal.h>
#include <string.h>

#include "process.h"

enum { SIDE = 20 };

static hss_solver *solver;

/* The signal would end the process if a worker, which is older than this mask, could take it. */
static void waiting_for_a_signal(void) {
    sigset_t set, old;
    int taken;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    EXPECT(pthread_sigmask(SIG_BLOCK, &set, &old) == 0 && !sigismember(&old, SIGTERM));
    EXPECT(kill(getpid(), SIGTERM) == 0);
    solve_and_check(solver, SIDE, SIDE);
    EXPECT(sigwait(&set, &taken) == 0 && taken == SIGTERM);
}

static void forking(void) {
    for (int solves = 0; solves < 2; solves++) {
        if (fork() == 0) {
            alarm(60);
            if (solves) solve_and_check(solver, SIDE, SIDE);
            hss_solver_free(solver);
            _exit(0);
        }
        EXPECT(status_of_child() == 0);
    }
}

static void *cancelled_thread(void *status) {
    hss_solver *own = create(SIDE, SIDE, 0);
    pthread_cancel(pthread_self());
    *(hss_status *)status = hss_factor(own);
    hss_solver_free(own);
    pthread_testcancel();
    return NULL;
}

static void cancelling(void) {
    pthread_t thread;
    hss_status status = -1;
    void *end;
    EXPECT(pthread_create(&thread, NULL, cancelled_thread, &status) == 0 && pthread_join(thread, &end) == 0);
    EXPECT(status == HSS_OK && end == PTHREAD_CANCELED);
}

static void at_exit(void) {
    EXPECT(strstr(hss_last_error(), "before the exit"));
    EXPECT(hss_set_tolerance(solver, -1) == HSS_ERR_ARGUMENT && strstr(hss_last_error(), "tolerance"));
    OK(hss_set_threads(solver, 1));
    OK(hss_factor(solver));
    solve_and_check(solver, SIDE, SIDE);
    EXPECT(strstr(hss_report(solver), "skeleton"));
    hss_solver_free(solver);
    _exit(EXIT_SUCCESS);
}

int main(void) {
    solver = create(SIDE, SIDE, 0);
    OK(hss_factor(solver));
    waiting_for_a_signal();
    forking();
    cancelling();
    hss_solver *none;
    EXPECT(*hss_report(solver) && hss_load("before the exit", &none) == HSS_ERR_IO);
    atexit(at_exit);
    return EXIT_FAILURE;
}
