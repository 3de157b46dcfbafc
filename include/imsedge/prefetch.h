#pragma once

#include <stddef.h>

/* GCC drops a call to a function that does nothing but __builtin_prefetch, as having no effect.
 * The empty statement is one. */
static inline void prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}

static inline void prefetch_range(const void *start, size_t size)
{
    for (size_t at = 0; at < size; at += 64)
        prefetch((const char *)start + at);
}
