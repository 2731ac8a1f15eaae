/* Groups that know nothing of each other share the machine. Each rank is a group here, and none is bound to a core. */
#define _GNU_SOURCE
#include "pair.h"

#include <dirent.h>
#include <sched.h>

/* The library's threads bear its name. */
static int workers(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[300], name[32] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        FILE *file = fopen(path, "r");
        if (!file) continue;
        count += fgets(name, sizeof name, file) && !strcmp(name, "hsssolve\n");
        fclose(file);
    }
    closedir(tasks);
    return count;
}

static hss_solver *alone(int64_t side) {
    hss_tree *tree;
    hss_solver *s;
    OK(hss_tree_create_grid_mpi(MPI_COMM_SELF, side, side, 0, 0, 1.0 / side, 1.0 / side, 0, side, &tree));
    OK(hss_solver_create(tree, HSS_REAL, &s));
    OK(hss_set_green_kernel(s, HSS_LAPLACE, 0, 0, 4));
    hss_tree_free(tree);
    return s;
}

/* The bytes that a factor may take, as the refusal of one that is far too large tells them. */
static double allowance(hss_solver *s) {
    FAILS(hss_factor(s), HSS_ERR_MEMORY, "leaves ");
    return atof(strstr(hss_last_error(), "leaves ") + strlen("leaves "));
}

int main(void) {
    cpu_set_t cores;
    start();
    unsetenv("OMP_NUM_THREADS");
    memset(&cores, 0xff, sizeof cores);
    EXPECT(ranks == 2 && !sched_setaffinity(0, sizeof cores, &cores) && !sched_getaffinity(0, sizeof cores, &cores));

    hss_solver *s = alone(30);
    OK(hss_factor(s));
    EXPECT(workers() == 1 || workers() <= CPU_COUNT(&cores) / ranks);
    hss_solver_free(s);

    s = alone(1 << 19);
    const double shared = allowance(s);
    OK(hss_set_memory_limit(s, INT64_MAX));
    EXPECT(shared < 0.75 * allowance(s));
    hss_solver_free(s);
    return MPI_Finalize();
}
