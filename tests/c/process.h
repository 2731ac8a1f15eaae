/* For the C tests that look at their own process, or at a child's. */
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "problem.h"

static inline long status_of(const char *label) {
    FILE *file = fopen("/proc/self/status", "r");
    char line[256];
    long value = -1;
    while (fgets(line, sizeof line, file))
        if (!strncmp(line, label, strlen(label))) value = atol(line + strlen(label));
    fclose(file);
    return value;
}

/* Waits for a child, which must not die of a signal. */
static inline int status_of_child(void) {
    int status;
    EXPECT(wait(&status) > 0 && WIFEXITED(status));
    return WEXITSTATUS(status);
}
