/* What may pass between us and one peer in one direction (TS 24.229 5.10.6), compiled. */
#pragma once

#include <imsedge/policy/call_policy.h>

enum {
    HEADER_NAME_SIZE = 64,
    HEADER_NAME_LIMIT = 128,
    NAME_SET_LIMIT = HEADER_NAME_LIMIT + 64, /* with those that are allowed unasked */
    NAME_SET_SLOTS = 512,
    ADDED_HEADER_LIMIT = 8,
    ADDED_HEADERS_SIZE = 2048,
    REWRITE_LIMIT = 16,
    REWRITE_TEXT_SIZE = 256,
    NUMBER_RULE_LIMIT = 32,
    BODY_TYPE_LIMIT = 32,
    BODY_TYPE_SIZE = 128,
};

/* As sip_header_set, of the scanner's names. */
__extension__ typedef unsigned __int128 header_set;

struct header_name {
    char text[HEADER_NAME_SIZE]; /* in lower case */
    uint8_t length;
};

/* Whole names, found by a hash, and beginnings of names. */
struct name_set {
    header_set ids; /* the headers that the scanner names, and that are in it */
    uint32_t count;
    uint32_t start_count;
    uint8_t slots[NAME_SET_SLOTS]; /* positions in `names`, from 1 */
    struct header_name names[NAME_SET_LIMIT];
    struct header_name starts[HEADER_NAME_LIMIT / 4];
};

/* `pattern` may end in '*'. False if the set is full, or that is too long. */
bool name_set_add(struct name_set *set, struct text pattern);
/* In any case. */
bool name_set_has(const struct name_set *set, struct text name);

struct rewrite_rule {
    char header[HEADER_NAME_SIZE];
    char find[REWRITE_TEXT_SIZE]; /* empty for the whole value */
    char replace[REWRITE_TEXT_SIZE];
};

enum number_place { NUMBER_IN_REQUEST_URI, NUMBER_IN_TO, NUMBER_IN_FROM, NUMBER_IN_ASSERTED };

struct number_rule {
    char prefix[DIAL_STRING_SIZE];
    char replace[DIAL_STRING_SIZE];
    uint32_t places; /* a bit per enum number_place */
};

struct body_rules {
    uint32_t size;                               /* 0 for any */
    uint32_t parts;                              /* likewise */
    uint32_t type_count;                         /* likewise */
    char types[BODY_TYPE_LIMIT][BODY_TYPE_SIZE]; /* in lower case; the subtype may be "*" */
};

struct screening {
    uint32_t methods; /* a bit per enum sip_method; 0 for any */
    bool lists_allowed;
    struct name_set allowed;
    struct name_set removed;
    uint32_t added_count;
    uint32_t added_length;
    char added[ADDED_HEADERS_SIZE]; /* whole lines */
    uint32_t rewrite_count;
    struct rewrite_rule rewrites[REWRITE_LIMIT];
    uint32_t number_count;
    struct number_rule numbers[NUMBER_RULE_LIMIT];
    struct body_rules body;
    uint32_t media_count; /* other kinds pass as they are */
    struct allowed_media media[MEDIA_KIND_LIMIT];
};
