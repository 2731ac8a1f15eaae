/* The smallest program that links the library. It is valid as C99 and as C++. */
#include <hsssolve.h>

#include <stdio.h>

int main(void) {
    printf("hsssolve %s\n", hss_version());
    return 0;
}
