/* The lab's IMS core on one address: an I-CSCF and an S-CSCF that forward statelessly, a registrar
 * with one contact per subscriber and its notifier, and a far end that answers calls. */
#pragma once

#include "lab/base/aka.h"
#include "lab/base/outgoing.h"

/* A subscription to a user's registration state. */
struct watcher {
    uint64_t expires; /* 0 for none */
    uint32_t notifications;
    struct endpoint next_hop;
    char *dialog; /* the NOTIFY's start line, and its headers that never change */
    uint64_t key; /* of the Call-ID */
};

enum { WATCHER_PCSCF, WATCHER_PHONE, WATCHER_COUNT };

struct core_user {
    uint64_t sqn;
    uint64_t expires; /* 0 while it is not registered */
    char *contact;
    char *path;
    struct endpoint pcscf; /* where the Path leads first */
    /* Fingerprints of the branches of the last REGISTERs that were accepted and challenged. */
    uint64_t accepted;
    uint64_t challenged;
    struct watcher watchers[WATCHER_COUNT];
    bool is_challenged;
    char nonce[NONCE_LENGTH + 1];
    struct aka_keys keys;
    uint8_t expected_res[RES_SIZE];
};

struct core {
    struct lab *lab;
    struct endpoint self;
    struct address_string name; /* host and port */
    struct core_user *users;    /* one per subscriber */
    /* For responses to what others have sent from the core's address. May be NULL. */
    void (*take_response)(struct lab *lab, const struct sip_message *response);
    bool answers_every_call;
    uint64_t notifications; /* that were accepted */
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
struct outgoing core_start_reply(const struct core_request *request, unsigned status,
                                 const char *phrase, struct text to_tag);
void core_send_reply(const struct core_request *request, struct outgoing *outgoing);
void core_refuse(const struct core_request *request, unsigned status, const char *phrase);
/* The subscriber that a sip or tel URI names, or -1. */
int core_subscriber_of(const struct core *core, const struct sip_uri *uri);

/* registrar.c */
void core_register(const struct core_request *request);
/* notifier.c */
void core_subscribe(const struct core_request *request);
/* Tells the subscriber's watchers. `event` is that of RFC 3680. */
void core_notify(struct core *core, int subscriber, const char *event);
/* 5.4.1.5: de-registers the phone, and asks it to register again. False if it was not registered.
 */
bool core_deactivate(struct core *core, int subscriber);
/* far_end.c */
void far_end_receive(const struct core_request *request);
