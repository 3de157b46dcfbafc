/* Writing and sending the SIP messages of the core and the phones. */
#pragma once

#include "lab/base/lab.h"
#include "lab/base/ladder.h"

/* A message being written into its packet. With no packet, `out` has no room and sending is
 * nothing. */
struct outgoing {
    struct rte_mbuf *packet;
    struct builder out;
    bool over_tcp; /* a response to a request that came over TCP goes so anyway */
};

/* With room for `size` bytes. The caller must pass it to lab_send, which frees it. */
struct outgoing lab_start_message(struct lab *lab, size_t size);
/* Through `set` if that is not NULL. */
void lab_send(struct lab *lab, struct outgoing *outgoing, enum actor sender,
              const struct endpoint *from, const struct endpoint *to, struct esp_set *set);

/* Copies `template`, with "$a" to "$z" replaced by values['a' - 'a'] and so on. */
typedef struct text template_values[26];
#define VALUE(letter) [(letter) - 'a']
void put_template(struct builder *out, struct text template, const template_values values);
