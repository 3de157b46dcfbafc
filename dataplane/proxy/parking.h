/* The one way for a message to wait: for an answer of the control thread's, for a name, or behind
 * other messages. Whoever it waits for has a queue, and resumes that in order.
 *
 * A parked message keeps its text and its parse, the edits so far, its target and what its role has
 * saved. It goes on at the rule after the one that parked it. A parked request's transaction
 * absorbs its copies meanwhile. */
#pragma once

#include <imsedge/base/pool.h>

#include "proxy/overload/shares.h"
#include "sip/scanner.h"

/* For each worker. A message that is longer than KEPT_SIZE_LIMIT, or comes when KEPT_LIMIT are
 * parked, waits in the message store and is parsed again. */
enum { PARKED_LIMIT = 81920, KEPT_LIMIT = 2048, KEPT_SIZE_LIMIT = 4096 };

/* Zeroed, it is empty. */
struct parking_queue {
    uint32_t first;
    uint32_t last;
    uint32_t count;
    bool is_resuming; /* a message that is parked again meanwhile keeps its place at the front */
};

struct parking {
    struct pool pool;
    struct ledger ledger;
    struct pool kept;
    struct sip_buffer message; /* these two of the one that is being resumed */
    struct sip_buffer progress;
};

struct proxy;
struct request;
struct response;
struct sip_message;
struct transaction;

bool parking_init(struct parking *parking, struct shares *shares);
void parking_destroy(struct parking *parking);

/* For a rule, which without a cause then returns ACTION_TAKEN. A request other than ACK has its
 * transaction. A copy of a response or an ACK that is in the queue is dropped, with no cause. */
enum cause park_request(struct request *request, struct parking_queue *queue);
enum cause park_response(struct response *response, struct parking_queue *queue);
/* Likewise, where the caller has a `copy` of the message, and keeps that until it has been resumed.
 * A final response's transaction stands still until then. */
enum cause park_copied_request(struct request *request, struct parking_queue *queue,
                               const struct sip_message *copy);
enum cause park_final_response(struct response *response, struct parking_queue *queue,
                               const struct sip_message *copy);
/* A branch that has been written, and lacks only its hop's address. */
enum cause park_branch(struct proxy *proxy, struct transaction *client,
                       struct parking_queue *queue);

/* Takes up the first message of a queue that has one. Its rules get `answer`, which may be NULL.
 * The queue must outlive this call. */
void parking_resume(struct proxy *proxy, struct parking_queue *queue, const void *answer);
