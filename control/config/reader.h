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
    uint8_t realm;                 /* of the hops and routes being read */
    bool hops_have_routes;         /* those being read */
    enum peer_direction direction; /* of the screening being read */
    bool is_in_preset;             /* the value being read is a default, and not the file's */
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

/* What a key with a table of its own holds. */
enum key_shape {
    SHAPE_SECTION, /* those keys, whose defaults hold even if the section is left out */
    SHAPE_SWITCH,  /* those keys, for something that is off without the section */
    SHAPE_LIST,    /* a list of such sections */
    SHAPE_NAMED,   /* a mapping of the user's names to such sections */
};

/* All that is known of a key. A table ends with a row that has no name. Keys are read in its order,
 * not the file's. Offsets are within the structure that the table is read into. */
struct key {
    const char *name;
    read_value *read;
    size_t offset;
    bool is_in_config; /* the offsets are within struct config instead */
    bool required;
    uint32_t minimum; /* of a number, a duration in milliseconds, or a list's length */
    uint32_t maximum;
    const void *detail;     /* a choice's names, or what a mapping holds */
    read_item *item;        /* for read_items */
    const struct key *keys; /* its own table, or NULL */
    enum key_shape shape;
    const char *type; /* for people, where neither `read` nor `shape` tells it; see schema.c */
    /* The default, as a file would have it. NULL if there is none, or it follows from other keys.
     */
    const char *preset;
    /* The bytes that a reload may not change. Their size is 0 for a key that reloads. */
    size_t fixed_offset;
    size_t fixed_size;
};

/* In a row: only a restart can change this key, whose value is this member. */
#define RESTART(type, member) \
    .fixed_offset = offsetof(type, member), .fixed_size = sizeof(((type *)0)->member)

/* config.c: the root of all the tables. */
extern const struct key file_keys[];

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
/* Gives a section that is left out its defaults. */
bool reader_take_presets(struct reader *reader, const struct key *keys, void *field);
/* Refuses a short mapping that has a name twice, in any case. */
bool reader_check_distinct(struct reader *reader, const yaml_node_t *mapping);
/* 0 for a node that is no mapping. */
size_t reader_pair_count(const yaml_node_t *node);
/* The first pair of a mapping that has this name. NULL if none has, or it is no mapping. */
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

read_value read_section;  /* a mapping, by the table in `keys` */
read_value read_items;    /* a list, each of whose values goes to `item` */
read_value read_number;   /* uint32_t */
read_value read_duration; /* uint32_t milliseconds, from "500ms", "4s", "3m" or "12h" */
read_value read_seconds;  /* likewise, for one that goes into a message as seconds */
read_value read_flag;     /* bool */
read_value read_choice;   /* uint32_t: a position among the names in `detail` */
