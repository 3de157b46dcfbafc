/* "imsedge-lab load": registers the phones, and then runs a closed or an open loop. Each adds its
 * figures to `result`. */
#pragma once

#include "lab.h"

/* load_closed.c */
void load_closed(struct lab *lab, json_t *result);
void load_closed_print(const json_t *result);
/* load_open.c. False if an attempt has failed, or a phone could not be reached. */
bool load_open(struct lab *lab, json_t *result);
void load_open_print(const json_t *result);

/* Has the first `count` phones register, or those that are registered leave, --concurrency at a
 * time. False if that was cut short. */
bool load_register(struct lab *lab, uint32_t count, uint32_t expires);

static inline void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static inline json_int_t count_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}
