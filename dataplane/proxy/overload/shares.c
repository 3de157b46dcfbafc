#include "proxy/overload/shares.h"

/* A sender may hold so many times what is free. Its dialogs get more than its new requests do, so
 * that the calls which it has been allowed to begin can go on. */
enum { NEW_MULTIPLE = 4, DIALOG_MULTIPLE = 8 };

/* Parts of a table. Each account may hold the first, and a peer's further ones the second. */
enum { LEAST_SHARE = 1024, PEERS_FURTHER_SHARE = 256 };

/* What strangers may hold together, even where others have filled the table past their mark. */
enum { STRANGERS_SHARE = 32 };

struct account {
    uint32_t held;
    uint32_t payer; /* a new flow does not inherit what the last one with its index holds */
};

static uint32_t account_number(uint32_t payer)
{
    return payer & ((1U << PAYER_ACCOUNT_BITS) - 1);
}

static uint32_t sender_of(uint32_t payer)
{
    return account_number(payer) / WORK_KINDS;
}

static bool is_source(uint32_t payer)
{
    return sender_of(payer) >= SENDER_FIRST_SOURCE && sender_of(payer) < SENDER_FIRST_PHONE;
}

static bool has_no_limit(uint32_t payer)
{
    return sender_of(payer) < SENDER_FIRST_PEER;
}

static uint32_t greater(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

void shares_init(struct shares *shares, uint32_t flow_count)
{
    *shares = (struct shares){.sender_count = SENDER_FIRST_PHONE + flow_count};
    assert(shares->sender_count <= (1U << PAYER_ACCOUNT_BITS) / WORK_KINDS);
}

static size_t payers_size(const struct ledger *ledger)
{
    return ((size_t)ledger->terms.places + 1) * sizeof *ledger->payers;
}

static size_t accounts_size(const struct ledger *ledger)
{
    return (size_t)ledger->shares->sender_count * WORK_KINDS * sizeof *ledger->accounts;
}

bool ledger_open(struct ledger *ledger, struct shares *shares, struct ledger_terms terms)
{
    assert(shares->ledger_count < LEDGER_LIMIT && terms.level);
    terms.least = greater(terms.least, terms.capacity / LEAST_SHARE);
    if (!terms.places)
        terms.places = terms.capacity;
    if (!terms.ordinary_mark)
        terms.ordinary_mark = terms.capacity - terms.capacity / RESERVE_SHARE;
    if (!terms.strangers_mark)
        terms.strangers_mark = terms.capacity - terms.capacity / STRANGERS_LEAVE;
    if (!terms.uncharged)
        terms.uncharged = terms.capacity / 2;
    *ledger = (struct ledger){.terms = terms, .shares = shares};
    shares->ledgers[shares->ledger_count++] = ledger;
    ledger->payers = region_reserve_sparse(payers_size(ledger));
    ledger->accounts = region_reserve_sparse(accounts_size(ledger));
    return ledger->payers && ledger->accounts;
}

void ledger_close(struct ledger *ledger)
{
    if (!ledger->shares)
        return;
    region_release(ledger->payers, payers_size(ledger));
    region_release(ledger->accounts, accounts_size(ledger));
    *ledger = (struct ledger){0};
}

void ledger_charge(struct ledger *ledger, uint32_t index, uint32_t amount)
{
    uint32_t payer = ledger->shares ? ledger->shares->payer : PAYER_NOBODY;
    if (payer == PAYER_NOBODY)
        return;
    assert(index <= ledger->terms.places && ledger->payers[index] == PAYER_NOBODY);
    struct account *account = &ledger->accounts[account_number(payer)];
    if (account->payer != payer)
        *account = (struct account){.payer = payer};
    account->held += amount;
    if (is_source(payer))
        ledger->held_by_strangers += amount;
    ledger->payers[index] = payer;
    ledger->charges++;
    ledger->shares->charges++;
}

void ledger_discharge(struct ledger *ledger, uint32_t index, uint32_t amount)
{
    uint32_t payer = ledger->payers[index];
    if (payer == PAYER_NOBODY)
        return;
    struct account *account = &ledger->accounts[account_number(payer)];
    /* Another flow may have had the account meanwhile, and cleared it. */
    if (account->payer == payer)
        account->held -= amount < account->held ? amount : account->held;
    if (is_source(payer))
        ledger->held_by_strangers -= amount;
    ledger->payers[index] = PAYER_NOBODY;
    ledger->charges--;
    ledger->shares->charges--;
}

static uint32_t held_by(const struct ledger *ledger, uint32_t payer)
{
    const struct account *account = &ledger->accounts[account_number(payer)];
    return account->payer == payer ? account->held : 0;
}

static bool has_room(const struct ledger *ledger, uint32_t payer, unsigned multiple)
{
    const struct ledger_terms *terms = &ledger->terms;
    uint32_t held = held_by(ledger, payer);
    if (held < terms->least)
        return true;
    bool is_further_account = payer % WORK_KINDS != WORK_NEW;
    if (is_further_account)
        return sender_of(payer) < SENDER_FIRST_SOURCE &&
               held < terms->capacity / PEERS_FURTHER_SHARE;
    uint32_t mark = is_source(payer) ? terms->strangers_mark : terms->ordinary_mark;
    uint32_t level = terms->level(ledger);
    return level < mark && held < (uint64_t)multiple * (mark - level);
}

static uint32_t account_for(uint32_t payer, enum work work)
{
    return payer - payer % WORK_KINDS + work;
}

static bool concerns(const struct ledger *ledger, enum sip_method method)
{
    return ledger->charges && ledger->terms.methods >> method & 1;
}

/* The first table in which the account has no room, or NULL. */
static const struct ledger *find_lack(const struct shares *shares, enum sip_method method,
                                      uint32_t payer, unsigned multiple)
{
    for (unsigned i = 0; i < shares->ledger_count; i++)
        if (concerns(shares->ledgers[i], method) && !has_room(shares->ledgers[i], payer, multiple))
            return shares->ledgers[i];
    return NULL;
}

enum cause shares_find_account(struct shares *shares, enum sip_method method, enum work work)
{
    if (has_no_limit(shares->payer))
        return CAUSE_NONE;
    bool is_in_dialog = work == WORK_DIALOG || work == WORK_BYE;
    uint32_t payer = account_for(shares->payer, WORK_NEW);
    const struct ledger *lacking =
        find_lack(shares, method, payer, is_in_dialog ? DIALOG_MULTIPLE : NEW_MULTIPLE);
    if (lacking && work != WORK_NEW) {
        payer = account_for(payer, work);
        lacking = find_lack(shares, method, payer, 0);
    }
    if (!lacking) {
        shares->payer = payer;
        return CAUSE_NONE;
    }
    /* A table that is full for everybody is the node's trouble, and not the sender's. */
    bool is_full = lacking->terms.level(lacking) >= lacking->terms.ordinary_mark;
    return is_full && work == WORK_NEW ? lacking->terms.when_full : CAUSE_SHARE_EXCEEDED;
}

bool ledger_find_account(struct ledger *ledger, bool is_urgent)
{
    struct shares *shares = ledger->shares;
    if (has_no_limit(shares->payer))
        return true;
    const uint32_t choices[] = {shares->payer, account_for(shares->payer, WORK_DIALOG),
                                account_for(shares->payer, is_urgent ? WORK_URGENT : WORK_DIALOG)};
    for (size_t i = 0; i < LENGTH_OF(choices); i++) {
        if (has_room(ledger, choices[i], DIALOG_MULTIPLE)) {
            shares->payer = choices[i];
            return true;
        }
    }
    return false;
}

bool ledger_is_short(const struct ledger *ledger)
{
    return ledger->terms.level(ledger) >= ledger->terms.uncharged;
}

enum cause shares_admit_strangers(const struct shares *shares, enum sip_method method)
{
    for (unsigned i = 0; shares->charges && i < shares->ledger_count; i++) {
        const struct ledger *ledger = shares->ledgers[i];
        const struct ledger_terms *terms = &ledger->terms;
        if (!concerns(ledger, method))
            continue;
        bool have_their_share = ledger->held_by_strangers >= terms->capacity / STRANGERS_SHARE;
        if (terms->level(ledger) >=
            (have_their_share ? terms->strangers_mark : terms->ordinary_mark))
            return terms->when_full;
    }
    return CAUSE_NONE;
}
