// An exception from any callback, on any thread, is destroyed and becomes a status. The solver stays usable.
#include <atomic>
#include <cstring>
#include <exception>
#include <stdexcept>

#include "problem.h"

enum { SIDE = 30 };

static std::atomic<int> alive, calls_left;

struct Failure : std::runtime_error {
    Failure() : std::runtime_error("a message that is long enough to be on the heap") { alive++; }
    Failure(const Failure &other) : std::runtime_error(other) { alive++; }
    ~Failure() override { alive--; }
};

static void count_down() {
    if (calls_left-- <= 0) throw Failure();
}

static int32_t throwing_kernel(int64_t m, const double *t, int64_t n, const double *s, void *out, void *) {
    count_down();
    return kernel(m, t, n, s, out, nullptr);
}

static int32_t throwing_entries(int64_t, const int64_t *, int64_t, const int64_t *, void *, void *) { throw 7; }

static int32_t throwing_proxy(int32_t, int64_t, const double *, int64_t, const int64_t *, void *, void *) {
    std::rethrow_exception(std::make_exception_ptr(Failure()));
}

static int32_t throwing_progress(double, void *) {
    count_down();
    return 0;
}

static void expect_failure(hss_solver *solver, int calls, const char *callback) {
    calls_left = calls;
    EXPECT(hss_factor(solver) == HSS_ERR_CALLBACK);
    EXPECT(strstr(hss_last_error(), callback) && strstr(hss_last_error(), "exception"));
    EXPECT(std::uncaught_exceptions() == 0);
}

static void every_callback(int flags) {
    hss_solver *solver = create(SIDE, SIDE, 1);
    OK(hss_set_entries(solver, throwing_entries, nullptr, flags));
    expect_failure(solver, 0, "entries");
    OK(hss_set_kernel(solver, throwing_kernel, nullptr, flags));
    for (int calls : {0, 20}) expect_failure(solver, calls, "kernel");
    OK(hss_set_kernel(solver, kernel, nullptr, flags));
    OK(hss_set_proxy(solver, throwing_proxy, nullptr, flags));
    expect_failure(solver, 0, "proxy");
    OK(hss_set_proxy(solver, nullptr, nullptr, 0));
    OK(hss_set_progress(solver, throwing_progress, nullptr));
    for (int calls : {0, 2}) expect_failure(solver, calls, "progress");
    OK(hss_set_progress(solver, nullptr, nullptr));
    OK(hss_factor(solver));
    solve_and_check(solver, SIDE, SIDE);
    hss_solver_free(solver);
}

int main() {
    every_callback(HSS_THREAD_SAFE);
    // The exception that the host is handling meanwhile is still the current one afterwards.
    try {
        try {
            throw 'x';
        } catch (...) {
            every_callback(0);
            throw;
        }
    } catch (char letter) {
        EXPECT(letter == 'x' && alive == 0);
        return EXIT_SUCCESS;
    }
}
