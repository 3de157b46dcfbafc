/* The lab's phones (TS 24.229 5.1), one per subscriber. This is their registration, and
 * their answer to whatever request comes. The requests that they make are attempts. */
#pragma once

#include "lab/base/aka.h"
#include "lab/base/outgoing.h"

enum phone_task { TASK_NONE, TASK_REGISTER };

/* What a phone needs only while it registers. */
struct activity {
    size_t length;
    char request[3072]; /* for retransmission */
    int set;            /* that protects it, or -1 */
    unsigned sendings;
    unsigned challenges;
    struct backoff backoff;
    enum scenario scenario;
    uint64_t planned; /* nanoseconds */
    uint32_t expires;
};

struct phone {
    struct timer timer; /* of its task; with none, of its refresh */
    uint32_t number;
    uint32_t activity;
    uint32_t cseq;
    uint32_t attempts; /* in progress, by it or to it */
    uint64_t sqn;
    uint64_t refresh_at;
    uint8_t task; /* enum phone_task */
    bool is_registered;
    bool has_left;     /* it has asked to de-register */
    int8_t set_in_use; /* of its two, or -1 */
    uint8_t offered_set;
    uint8_t generation;         /* of the SPIs that it offers */
    struct endpoint plain;      /* its address and unprotected port */
    struct address_string name; /* host and server port */
    char *security_verify;
    char *route; /* the P-CSCF, then the Service-Route */
    char *authorization;
};

struct phones {
    struct lab *lab;
    uint32_t count;
    uint32_t users; /* those after them are strangers, which only make noise */
    uint32_t addresses;
    uint32_t run; /* random: keeps this run's Call-IDs and branches apart from another's */
    struct address_string proxy_name;
    struct phone *list;
    struct esp_set *sets;        /* every phone's first, then every phone's second */
    struct crypto_table *tables; /* likewise */
    struct pool activities;
    FILE *key_file;
    uint64_t registrations;
    uint64_t reauthentications; /* challenges to phones that were registered */
    uint64_t lapses;            /* registrations that a failed refresh has ended */
    struct timer_wheel wheel;
    uint32_t drawn[2]; /* see phones_draw */
};

struct phones *phones_create(struct lab *lab, struct failure *failure);
void phones_destroy(struct phones *phones);
/* Returns how many were due. */
unsigned phones_expire(struct phones *phones);
/* For a load that takes phones at random: returns the one whose number it was given two calls ago,
 * and has had fetched into the cache since. */
struct phone *phones_draw(struct phones *phones, uint32_t number);
bool phones_is_stranger(const struct phones *phones, const struct endpoint *plain);
struct esp_set *phones_set_of(const struct phones *phones, uint32_t spi);
struct phone *phones_owner_of(const struct phones *phones, const struct esp_set *set);
/* `protected_for` is the phone whose SA it came on, or NULL. */
void phones_receive(struct phones *phones, struct phone *protected_for,
                    const struct endpoint *destination, const struct sip_message *message);

static inline bool phone_is_present(const struct phone *phone)
{
    return phone->is_registered && !phone->has_left;
}

/* The phone has no task. `planned` is in nanoseconds. */
void phone_register(struct phones *phones, struct phone *phone, uint32_t expires, uint64_t planned);
/* Sends a first REGISTER once, and will not answer its challenge. */
void phone_register_in_vain(struct phones *phones, struct phone *phone);

enum { PHONE_EXPIRY = 600000 };

/* The To tag of a phone's responses. */
#define PHONE_TAG "5be20c81f4"

/* A phone's ports follow its unprotected one. */
enum { PORT_OF_SERVER = 1, PORT_OF_CLIENTS = 2, PORTS_PER_PHONE = 4 };

static inline struct esp_set *phone_set(const struct phones *phones, const struct phone *phone,
                                        int set)
{
    return set < 0 ? NULL : &phones->sets[(size_t)set * phones->count + phone->number];
}

static inline struct activity *phone_activity(const struct phones *phones,
                                              const struct phone *phone)
{
    return pool_at(&phones->activities, phone->activity);
}

static inline bool phone_uses_tcp(const struct phones *phones, int set)
{
    return phones->lab->options->tcp && set >= 0;
}

/* Sends the request that has been written in its activity, and again until it is answered. */
void phone_request(struct phones *phones, struct phone *phone, const struct builder *request,
                   int set);
void phone_finish(struct phones *phones, struct phone *phone, struct ending ending);
void phone_send(struct phones *phones, const struct phone *phone, struct outgoing *outgoing,
                int set);
/* $d domain, $i IMSI, $m MSISDN, $n name, $h host, $r route, $s Security-Verify, $k a key of
 * its own, $q CSeq, $v transport. */
struct phone_values {
    template_values values;
    char key[16];
    char cseq[10];
};
void phone_values(const struct phones *phones, const struct phone *phone,
                  struct phone_values *values);

void phone_register_response(struct phones *phones, struct phone *phone,
                             const struct sip_message *response);
void phone_answer(struct phones *phones, struct phone *phone, const struct sip_message *request);
