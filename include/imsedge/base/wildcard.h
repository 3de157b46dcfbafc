/* The user part of a wildcarded identity (TS 23.003 13.4A): an extended regular expression between
 * two exclamation marks, with plain text around them. The control thread compiles and frees; a
 * worker matches, with no allocation and no backtracking. */
#pragma once

#include <imsedge/base/text.h>

enum { WILDCARD_SIZE_LIMIT = 256 }; /* of the user part, and of one that is matched against it */

struct wildcard;
struct wildcard_matcher;

bool wildcard_is_in(struct text user);
/* From a URI's spelling, with its escapes. NULL if it is invalid. */
struct wildcard *wildcard_compile(struct text user);
void wildcard_free(struct wildcard *wildcard);

/* It belongs to one thread. NULL on failure. */
struct wildcard_matcher *wildcard_matcher_create(void);
void wildcard_matcher_free(struct wildcard_matcher *matcher);
bool wildcard_matches(struct wildcard_matcher *matcher, const struct wildcard *wildcard,
                      struct text user);
