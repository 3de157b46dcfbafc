/* How the attempts of an open loop have ended, for people. */
#pragma once

#include <jansson.h>

/* `tallies` has a result of tally_describe under each scenario's name. Prints a row for each, and
 * then their first failures, on standard output. */
void outcome_table_print(json_t *tallies);
