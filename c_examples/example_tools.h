/* What the examples share: stopping on an error, a progress bar, and pictures. */
#include <complex.h>
#include <hsssolve.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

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

/* Draws the real part of a square field as a PPM picture: blue at -limit, white at 0 and red at limit. */
static inline void draw(const char *path, int side, const double complex *field, double limit) {
    FILE *file = fopen(path, "wb");
    if (!file) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    fprintf(file, "P6\n%d %d\n255\n", side, side);
    for (int y = side - 1; y >= 0; y--)
        for (int x = 0; x < side; x++) {
            double value = fmax(-1, fmin(1, creal(field[x + side * y]) / limit));
            fputc((int)(255 * (1 + fmin(value, 0))), file);
            fputc((int)(255 * (1 - 0.8 * fabs(value))), file);
            fputc((int)(255 * (1 - fmax(value, 0))), file);
        }
    fclose(file);
    printf("wrote %s\n", path);
}
