/* What the examples share: stopping on an error, a progress bar, and pictures. */
#include <complex.h>
#include <hsssolve.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "picture.h"

static inline void check(hss_status status) {
    if (status != HSS_OK) {
        fprintf(stderr, "%s: %s\n", hss_status_name(status), hss_last_error());
        exit(EXIT_FAILURE);
    }
}

/* For hss_set_progress. Returning anything but 0 would cancel. */
static inline int32_t progress_bar(double fraction, void *user_data) {
    (void)user_data;
    fprintf(stderr, "\r[%-40.*s] %3.0f%%%s", (int)(40 * fraction), "########################################",
            100 * fraction, fraction == 1 ? "\n" : "");
    return 0;
}

/* Draws the real part of a square field: blue at -limit, white at 0 and red at limit. */
static inline void draw(const char *path, int side, const double complex *field, double limit) {
    picture png = begin_picture(path, side, side);
    for (int y = side - 1; y >= 0; y--)
        for (int x = 0; x < side; x++) add_pixel(&png, creal(field[x + side * y]) / limit);
    end_picture(&png);
}
