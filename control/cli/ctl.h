/* What the files of "imsedge ctl" ask of each other. */
#pragma once

#include <stdio.h>

#include <jansson.h>

#include <imsedge/base/selector.h>

#include "cli/cli.h"
#include "cli/table.h"

struct asking {
    const struct invocation *invocation;
    bool as_json;
    uint32_t limit;
    enum selector_kind selects;
    json_t *aliases; /* of the user, or NULL */
    char state_dir[PATH_MAX];
};

/* node_client.c. These return NULL or false after printing why. */
/* The stream of the node's lines, for the caller to close. */
FILE *node_request(const struct asking *asking, const char *verb, json_int_t cursor);
json_t *node_read_line(FILE *stream);
json_t *node_ask(const struct asking *asking, const char *verb, json_int_t cursor);
/* Gives `take` each item of the list with this name, page by page, for as long as that returns
 * true. */
bool node_list(const struct asking *asking, const char *verb, const char *name,
               bool (*take)(const json_t *item, void *context), void *context);
/* The whole list. */
json_t *node_collect(const struct asking *asking, const char *verb, const char *name);
bool node_find_aliases(struct asking *asking);

/* views.c */
/* "-" where there is none. */
const char *string_in(const json_t *object, const char *name);
json_int_t number_in(const json_t *object, const char *name);
void print_json(const json_t *value);
typedef void printer(const json_t *value);
printer print_fields, print_status, print_counters, print_hops, print_qos, print_gateways,
    print_peers, print_reloaded;

/* How a list that comes page by page is shown. */
struct list_view {
    const struct column *columns;
    void (*add)(struct table *table, const json_t *item);
};

extern const struct list_view registration_view, sa_set_view, call_view;

/* why.c and trace.c: each returns the exit status. */
int ctl_why(struct asking *asking);
int ctl_trace(struct asking *asking);
