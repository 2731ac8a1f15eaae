/* A PNG writer that needs no library. It does not compress. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    const char *path;
    FILE *file;
    int width, column;
    uint32_t crc, sum, sum_of_sums; /* the checksums of the chunk and of the pixels */
} picture;

/* Writes the last `bytes` bytes of a number, the highest first. */
static inline void put(picture *png, uint32_t number, int bytes) {
    while (bytes--) {
        uint8_t byte = (uint8_t)(number >> 8 * bytes);
        fputc(byte, png->file);
        png->crc ^= byte;
        for (int bit = 0; bit < 8; bit++) png->crc = png->crc >> 1 ^ (png->crc & 1 ? 0xedb88320 : 0);
    }
}

static inline void put_data(picture *png, uint8_t byte) {
    put(png, byte, 1);
    png->sum = (png->sum + byte) % 65521;
    png->sum_of_sums = (png->sum_of_sums + png->sum) % 65521;
}

static inline void begin_chunk(picture *png, const char *name, uint32_t length) {
    put(png, length, 4);
    png->crc = 0xffffffff;
    while (*name) put(png, (uint8_t)*name++, 1);
}

static inline void end_chunk(picture *png) { put(png, ~png->crc, 4); }

/* Starts a deflate block that holds `length` bytes as they are. */
static inline void begin_block(picture *png, int is_last, uint16_t length) {
    uint16_t swapped = (uint16_t)(length << 8 | length >> 8);
    put(png, is_last, 1);
    put(png, swapped, 2);
    put(png, ~(uint32_t)swapped, 2);
}

/* The width may be up to 21,844. */
static inline picture begin_picture(const char *path, int width, int height) {
    picture png = {path, fopen(path, "wb"), width, 0, 0, 1, 0};
    if (!png.file) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    fputs("\x89PNG\r\n\x1a\n", png.file);
    begin_chunk(&png, "IHDR", 13);
    put(&png, width, 4);
    put(&png, height, 4);
    put(&png, 0x0802, 2); /* eight bits each of red, green and blue */
    put(&png, 0, 3);
    end_chunk(&png);
    begin_chunk(&png, "IDAT", 11 + height * (6 + 3 * width));
    put(&png, 0x7801, 2); /* the header of a zlib stream */
    return png;
}

/* Adds the next pixel, row by row from the top: blue at -1, white at 0 and red at 1. */
static inline void add_pixel(picture *png, double value) {
    if (png->column == 0) {
        begin_block(png, 0, (uint16_t)(1 + 3 * png->width));
        put_data(png, 0); /* the row has no filter */
    }
    png->column = (png->column + 1) % png->width;
    value = fmax(-1, fmin(1, value));
    put_data(png, (uint8_t)(255 * (1 + fmin(value, 0))));
    put_data(png, (uint8_t)(255 * (1 - 0.8 * fabs(value))));
    put_data(png, (uint8_t)(255 * (1 - fmax(value, 0))));
}

static inline void end_picture(picture *png) {
    begin_block(png, 1, 0);
    put(png, png->sum_of_sums << 16 | png->sum, 4);
    end_chunk(png);
    begin_chunk(png, "IEND", 0);
    end_chunk(png);
    fclose(png->file);
    printf("wrote %s\n", png->path);
}
