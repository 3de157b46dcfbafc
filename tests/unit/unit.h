/* What the unit tests share. Each file defines one suite, which main.c lists. */
#pragma once

#include <CUnit/CUnit.h>

#include "sip/message.h"

#define TEST(function) \
    { \
#function, function \
    }
#define SUITE(name, ...) CU_TestInfo name##_tests[] = {__VA_ARGS__, CU_TEST_INFO_NULL}
#define ASSERT_TEXT(text, expected) CU_ASSERT(unit_text_is(text, expected))

/* Prints both when they differ. */
bool unit_text_is(struct text text, const char *expected);

/* A copy with exactly the padding that sip/ may read, so that ASan sees any more. It lasts for
 * the next 63 calls. */
struct text padded(struct text text);
static inline struct text padded_string(const char *string)
{
    return padded(text_of(string));
}

const struct sip_scanner *unit_scanner(void);

/* Seeded, so that a failure repeats. */
uint32_t draw_below(uint64_t *state, size_t limit);
/* Changes, inserts, removes or repeats a few pieces, with a liking for SIP's punctuation. */
struct text mutated(uint64_t *state, struct text original);

extern const char sample_invite[];
