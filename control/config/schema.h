/* The tables of keys as a whole: for "imsedge schema", and for advice on a key that has strayed. */
#pragma once

#include <imsedge/base/builder.h>

struct schema_entry {
    const char *section; /* its path: empty at the top, and with NAME for a name of the user's */
    const char *name;
    const char *type;
    const char *preset; /* the default; NULL if it has none, or that follows from other keys */
    bool is_section;    /* it has keys of its own */
    bool is_required;
    bool reloads;
};

/* Visits every key, a section before its own. The entry lasts for the call alone. */
void schema_walk(void (*visit)(const struct schema_entry *entry, void *context), void *context);

/* Names the sections that have a key of this name. False, with nothing put, if none has. */
bool schema_put_homes(struct builder *builder, struct text name);
