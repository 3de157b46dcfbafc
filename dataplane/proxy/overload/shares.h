/* Who holds how much of a worker's tables, so that no sender can take them from the others.
 *
 * A sender may hold a multiple of what is still free. So alone it gets most of a table, it never
 * gets all, and the one that holds most is refused first. What is taken while a table is less than
 * half full is charged to nobody, so a node with room pays one comparison for each object.
 *
 * Each table has a ledger. Whatever it hands out is charged to the payer: the sender of the request
 * that the worker is busy with, or the phone or peer that the core has sent it to. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/base/pool.h>
#include <imsedge/base/token.h>

#include "sip/message.h"

/* Ordinary new requests leave one part in this many of each table, and strangers a larger one. */
enum { RESERVE_SHARE = 32, STRANGERS_LEAVE = 8 };

/* What a request is for. A sender that is over its share has a small further account for each but
 * the first, which reaches into the reserve. So a flood of one kind leaves it the others. */
enum work { WORK_NEW, WORK_DIALOG, WORK_BYE, WORK_URGENT, WORK_KINDS };

/* Senders are numbered. Sources are told apart by a hash, and phones by their flow's index. */
enum {
    SENDER_NOBODY,
    SENDER_CORE, /* it speaks for everybody, and has no limit */
    SENDER_FIRST_PEER,
    SENDER_FIRST_SOURCE = SENDER_FIRST_PEER + UINT8_MAX + 1,
    SENDER_SOURCES = 65536,
    SENDER_FIRST_PHONE = SENDER_FIRST_SOURCE + SENDER_SOURCES
};

/* A payer is an account's number, below a few bits that tell apart the flows of one index. */
enum { PAYER_NOBODY = 0, PAYER_CORE = SENDER_CORE * WORK_KINDS, PAYER_ACCOUNT_BITS = 25 };

static inline uint32_t payer_for_peer(unsigned realm)
{
    return (SENDER_FIRST_PEER + realm) * WORK_KINDS;
}

static inline uint32_t payer_for_source(uint64_t fingerprint)
{
    return (SENDER_FIRST_SOURCE + (uint32_t)(fingerprint % SENDER_SOURCES)) * WORK_KINDS;
}

static inline uint32_t payer_for_phone(struct flow_id flow)
{
    return (SENDER_FIRST_PHONE + flow.index) * WORK_KINDS | flow.generation << PAYER_ACCOUNT_BITS;
}

struct ledger;

/* What a table says about itself. Amounts are in its own objects. */
struct ledger_terms {
    uint32_t (*level)(const struct ledger *ledger); /* how many are in use */
    uint32_t capacity;
    uint32_t places;  /* the highest index that is charged; 0 for `capacity` */
    uint32_t least;   /* that a sender may hold however small the table is */
    uint32_t methods; /* of the requests that need the table, a bit for each */
    enum cause when_full;
    /* These may be 0, for the parts above and a half. */
    uint32_t ordinary_mark;
    uint32_t strangers_mark;
    uint32_t uncharged; /* nothing is charged up to this level */
};

#define ALL_METHODS UINT32_MAX
#define DIALOG_METHODS (1U << METHOD_INVITE | 1U << METHOD_SUBSCRIBE | 1U << METHOD_REFER)

/* Zeroed, it charges nobody. */
struct ledger {
    uint32_t charges; /* that stand */
    struct ledger_terms terms;
    uint32_t held_by_strangers;
    struct shares *shares;
    uint32_t *payers;         /* by the objects' indexes */
    struct account *accounts; /* see shares.c */
};

enum { LEDGER_LIMIT = 16 };

struct shares {
    uint32_t payer;
    uint32_t charges; /* of all its ledgers */
    uint32_t sender_count;
    unsigned ledger_count;
    struct ledger *ledgers[LEDGER_LIMIT];
};

void shares_init(struct shares *shares, uint32_t flow_count);
/* The ledger stays where it is from now on. Close it after a failure too. */
bool ledger_open(struct ledger *ledger, struct shares *shares, struct ledger_terms terms);
void ledger_close(struct ledger *ledger);

/* For work on somebody's behalf, in the midst of anybody's. Returns the payer to switch back to. */
static inline uint32_t shares_switch_payer(struct shares *shares, uint32_t payer)
{
    uint32_t former = shares->payer;
    shares->payer = payer;
    return former;
}

/* The slow halves of the functions below, for when something is or may be charged. */
void ledger_charge(struct ledger *ledger, uint32_t index, uint32_t amount);
void ledger_discharge(struct ledger *ledger, uint32_t index, uint32_t amount);
bool ledger_find_account(struct ledger *ledger, bool is_urgent);
enum cause shares_find_account(struct shares *shares, enum sip_method method, enum work work);

/* The object with this index has been taken, and `level` includes its `amount`. */
static inline void ledger_note_taken(struct ledger *ledger, uint32_t level, uint32_t index,
                                     uint32_t amount)
{
    if (__builtin_expect(level > ledger->terms.uncharged, 0))
        ledger_charge(ledger, index, amount);
}

static inline void ledger_note_given(struct ledger *ledger, uint32_t index, uint32_t amount)
{
    if (__builtin_expect(ledger->charges != 0, 0))
        ledger_discharge(ledger, index, amount);
}

/* An object goes on under another index. */
static inline void ledger_note_moved(struct ledger *ledger, uint32_t from, uint32_t to)
{
    if (__builtin_expect(ledger->charges != 0, 0)) {
        ledger->payers[to] = ledger->payers[from];
        ledger->payers[from] = PAYER_NOBODY;
    }
}

/* pool_take and pool_give, for a table that is just one pool. */
static inline uint32_t ledger_take(struct ledger *ledger, struct pool *pool)
{
    uint32_t index = pool_take(pool);
    if (index)
        ledger_note_taken(ledger, pool_used(pool), index, 1);
    return index;
}

static inline void ledger_give(struct ledger *ledger, struct pool *pool, uint32_t index)
{
    ledger_note_given(ledger, index, 1);
    pool_give(pool, index);
}

/* Why the payer may not have a request with this method taken on, if it may not. The payer may
 * become its sender's further account for that work. */
static inline enum cause shares_admit(struct shares *shares, enum sip_method method, enum work work)
{
    if (__builtin_expect(!shares->charges, 1))
        return CAUSE_NONE;
    return shares_find_account(shares, method, work);
}

/* Likewise for what a response would add to one table: its size was not known at admission. */
static inline bool ledger_admits_more(struct ledger *ledger, bool is_urgent)
{
    return __builtin_expect(!ledger->charges, 1) || ledger_find_account(ledger, is_urgent);
}

/* Whether the table is so full that what is taken now is charged. */
bool ledger_is_short(const struct ledger *ledger);
/* Why strangers as a whole may have no more, if they may not: anyone can be many sources. */
enum cause shares_admit_strangers(const struct shares *shares, enum sip_method method);
