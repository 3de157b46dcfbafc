/* Which requests a worker takes on when it cannot take them all. New work goes before the work that
 * it has begun, and the lowest precedence first. A refusal leaves no transaction. */
#pragma once

#include <imsedge/base/cause.h>

#include "proxy/overload/challenges.h"
#include "proxy/overload/rates.h"
#include "transport/hop.h"

enum precedence {
    PRECEDENCE_STRANGER, /* on the access side, with no registration and no challenge answered */
    PRECEDENCE_ORDINARY,
    PRECEDENCE_PRIORITY,
    PRECEDENCE_EMERGENCY,
    PRECEDENCE_COUNT
};

/* Zeroed, it is at ease. Times are milliseconds. */
struct admission {
    unsigned pressure; /* the backlog in sixteenths of its limit, or 0 unless that is an overload */
    unsigned backlog;  /* packets */
    unsigned parked;   /* messages that wait for the control thread */
    uint64_t high_at;  /* when the backlog was last seen high; 0 once it is low */
    uint64_t high_for;
    uint64_t wary_until;
    uint64_t graced_until;       /* this overload may still be a brief one */
    uint64_t control_wary_until; /* these two likewise, for the control thread's */
    uint64_t control_graced_until;
    uint64_t idle_at; /* the last turn that found no packet, while wary */
    unsigned slack;   /* milliseconds with such a turn, less those with pressure */
    unsigned cut;     /* how far a lasting overload has lowered the marks; see admission.c */
    int credit;       /* hundredths of a refusal that we can afford to send */
    struct bucket free_refusals;
    struct bucket noted_drops;
    struct bucket unproven_emergencies;
    struct rates rates;
    struct challenges challenges;
};

struct proxy;
struct request;

/* How many packets may wait. */
unsigned admission_backlog_limit(const struct proxy *proxy);
/* The worker says how many do, whenever that changes. */
void admission_note_backlog(struct proxy *proxy, unsigned packets);
/* And it says when a turn has found no packet at all. */
void admission_note_idle(struct proxy *proxy);
/* Whether new work of this precedence is to be dropped as it comes off the device. */
bool admission_is_closed_to(const struct admission *admission, enum precedence precedence);
/* Whether even dropping all its own ordinary work has not been enough. */
bool admission_is_swamped(const struct admission *admission);

/* Whether a REGISTER from this address may be the answer to a challenge. */
bool admission_awaits_answer(const struct proxy *proxy, const struct ip_address *source);

void admission_prefetch(const struct admission *admission, const struct origin *origin);
/* For a request other than ACK and CANCEL that has no transaction. CAUSE_OVERLOAD_DROPPED means
 * that not even a refusal can be afforded. It names the payer; see shares.h. */
enum cause admission_judge(struct request *request);
/* For a role that has found the phone or peer which a request is for. If the core has sent it, that
 * one pays for it: how long it stays, and how large its responses are, is the receiver's choice. */
enum cause admission_judge_receiver(struct request *request, uint32_t payer);
/* For an ACK that has to wait for a name, and so to be kept like any other request. */
enum cause admission_judge_waiting_ack(struct request *ack);
/* Counts a request that is shed with no answer. `request` is NULL if it has not been parsed. */
void admission_drop(struct proxy *proxy, const struct ip_address *source,
                    const struct request *request);
/* Whether a malformed request is worth an answer. */
bool admission_answers_junk(struct proxy *proxy, const struct origin *origin);
/* The seconds of Retry-After that a refusal has; 0 for none. */
uint32_t admission_retry_after(const struct request *request, enum cause cause);
