/* Use DPDK's rte_prefetch0, not __builtin_prefetch: GCC drops a call to a function that does
 * nothing but that, as having no effect. */
#pragma once

#include <stddef.h>

#include <rte_prefetch.h>

static inline void prefetch_range(const void *start, size_t size)
{
    for (size_t at = 0; at < size; at += 64)
        rte_prefetch0((const char *)start + at);
}

/* For lines that another processor has had: they are asked for once, and not again to be changed.
 */
static inline void prefetch_range_for_writing(void *start, size_t size)
{
    for (const char *line = start; line < (const char *)start + size; line += 64) {
#ifdef __x86_64__
        __asm__ volatile("prefetchw (%0)" : : "r"(line));
#else
        rte_prefetch0(line);
#endif
    }
}
