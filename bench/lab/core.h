/* The lab's IMS core on one address: an I-CSCF and an S-CSCF that forward statelessly, a registrar
 * with one contact per subscriber, and a far end that answers calls. */
#pragma once

#include "aka.h"
#include "lab.h"

struct core_user {
    uint64_t sqn;
    uint64_t expires; /* 0 while it is not registered */
    char *contact;
    char *path;
    bool is_challenged;
    char nonce[NONCE_LENGTH + 1];
    uint8_t expected_res[RES_SIZE];
};

struct core {
    struct lab *lab;
    struct endpoint self;
    struct address_string name; /* host and port */
    struct core_user *users;    /* one per subscriber */
    bool answers_every_call;
    uint64_t acks; /* that reached the far end */
    uint64_t byes;
};

/* A request at the core. */
struct core_request {
    struct core *core;
    const struct sip_message *message;
    struct endpoint source;
};

/* The far end answers this number, whoever is registered. */
#define FAR_END_NUMBER "+15550009999"

struct core *core_create(struct lab *lab);
void core_destroy(struct core *core);
void core_receive(struct core *core, const struct sip_message *message,
                  const struct endpoint *source);

/* Starts a response with its status line and the headers that it echoes. */
struct draft core_start_reply(const struct core_request *request, unsigned status,
                              const char *phrase, struct text to_tag);
void core_send_reply(const struct core_request *request, struct draft *draft);
void core_refuse(const struct core_request *request, unsigned status, const char *phrase);
/* The subscriber that a sip or tel URI names, or -1. */
int core_subscriber_of(const struct core *core, const struct sip_uri *uri);

/* core_registrar.c */
void core_register(const struct core_request *request);
/* far_end.c */
void far_end_receive(const struct core_request *request);
