/* "imsedge-lab load": registers the phones, and then runs a closed loop, an open one or a search.
 * Each adds its figures to `result`. */
#pragma once

#include "lab/loop/loop.h"

/* Returns the exit status. */
int lab_load(struct lab *lab);

/* closed.c */
void load_closed(struct lab *lab, json_t *result);
/* Calls for --prime seconds, and adds the last few as a round. Returns their rate, or 0. */
uint32_t load_prime(struct lab *lab, json_t *result);
void load_closed_print(const json_t *result);
/* open.c. False if an attempt has failed, or a phone could not be reached. */
bool load_open(struct lab *lab, json_t *result);
void load_open_print(const json_t *result);
/* search.c. False if it has found no rate. */
bool load_search(struct lab *lab, json_t *result);
void load_search_print(const json_t *result);
void load_search_print_verdict(FILE *file, const json_t *search);

/* Has the phones from `first` to before `end` register, or leave if `expires` is 0, unless they
 * have done so; --concurrency at a time. False if that was cut short. */
bool load_register(struct lab *lab, uint32_t first, uint32_t end, uint32_t expires);
uint32_t load_registered_at_first(const struct lab *lab);
