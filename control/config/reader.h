/* Reads a YAML document by tables of keys, into the fields that the tables name. */
#pragma once

#include <yaml.h>

#include "config/config.h"

struct reader {
    const char *file;
    yaml_document_t document;
    struct config *config;
    const struct config *previous; /* or NULL */
    struct failure *failure;
    uint8_t realm; /* of the hops and routes being read */
    uint32_t first_outside;
    const yaml_node_t *transits[PEER_LIMIT];
    const yaml_node_t *backups[PEER_LIMIT];
    char path[256]; /* of the key being read, such as "pcscf.ipsec.server_port" */
};

struct key;
/* `field` is where the key's table says that the value goes. */
typedef bool read_value(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field);

typedef bool read_item(struct reader *reader, const yaml_node_t *node, unsigned position,
                       void *field);

/* A table ends with an entry that has no name. Keys are read in its order, not the file's. */
struct key {
    const char *name;
    read_value *read;
    size_t offset;
    bool required;
    uint32_t minimum; /* of a number, a duration in milliseconds, or a list's length */
    uint32_t maximum;
    const void *detail; /* a section's table, a choice's names, or what a mapping holds */
    read_item *item;    /* for read_items */
};

/* Close it after success alone. */
bool reader_open(struct reader *reader, const char *file, struct config *config,
                 struct failure *failure);
void reader_close(struct reader *reader);
const yaml_node_t *reader_node(struct reader *reader, int index);

/* Returns false, with a message about the key being read and the node's line. */
__attribute__((format(printf, 3, 4))) bool
reader_fail(struct reader *reader, const yaml_node_t *node, const char *format, ...);
void reader_warn(struct reader *reader, const yaml_node_t *node, const char *message);
/* Fails with "'VALUE' is not WHAT". */
bool reader_refuse(struct reader *reader, const yaml_node_t *node, const char *what);

/* Reads `node` with `name` added to the path. */
bool reader_descend(struct reader *reader, struct text name, const yaml_node_t *node,
                    const struct key *key, void *field);
/* 0 for a node that is no mapping. */
size_t reader_pair_count(const yaml_node_t *node);
/* The first pair of a mapping that has this name, or NULL. */
const yaml_node_pair_t *reader_pair(struct reader *reader, const yaml_node_t *mapping,
                                    struct text name);
/* The value of a scalar, trimmed; empty for YAML's null, and for any other node. */
struct text reader_text(const yaml_node_t *node);

bool reader_is_unquoted(const yaml_node_t *node);
/* Whether YAML has joined several lines into this value, as it does a list that lacks its dashes.
 */
bool reader_is_folded(const yaml_node_t *node);

/* Calls `item` for each element of a list; a lone scalar is a list of one. */
bool reader_list(struct reader *reader, const yaml_node_t *node, const struct key *key,
                 read_item *item, void *field);
/* Calls `pair` for each entry of a mapping whose names are the user's, with the name in the path.
 * There are `key->maximum` at most, and `key->detail` says what they are. */
typedef bool read_pair(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                       void *field);
bool reader_mapping(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    read_pair *pair, void *field);
/* The position of the value among NULL-terminated names, in any case. */
bool reader_choice(struct reader *reader, const yaml_node_t *node, const char *const *names,
                   uint32_t *position);
bool reader_number(struct reader *reader, const yaml_node_t *node, uint32_t minimum,
                   uint32_t maximum, uint32_t *number);

read_value read_section;  /* a mapping, by the table in `detail` */
read_value read_items;    /* a list, each of whose values goes to `item` */
read_value read_number;   /* uint32_t */
read_value read_duration; /* uint32_t milliseconds, from "500ms", "4s", "3m" or "12h" */
read_value read_seconds;  /* likewise, for one that goes into a message as seconds */
read_value read_flag;     /* bool */
read_value read_choice;   /* uint32_t: a position among the names in `detail` */
