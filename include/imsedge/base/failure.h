/* The reason why something could not start, in words for the operator. */
#pragma once

#include <stdbool.h>

struct failure {
    char message[1024];
};

/* Records the message and returns false, for `return fail(...)`. */
__attribute__((format(printf, 2, 3))) bool fail(struct failure *failure, const char *format, ...);
