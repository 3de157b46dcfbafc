/* What has lately gone wrong for whom, for "ctl why". Each thread has a journal that it alone
 * touches. Repeats share a slot, so that one noisy sender does not push the others out. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/messages/trace.h>

enum { JOURNAL_SLOTS = 32768, INCIDENT_TEXT_SIZE = CALL_ID_SHOWN };

enum incident_text {
    INCIDENT_FROM,
    INCIDENT_TO,
    INCIDENT_IDENTITY,
    INCIDENT_CALL_ID,
    INCIDENT_DETAIL,
    INCIDENT_TEXTS
};

/* Without a cause it is another's refusal: a SIP one if it has a status, and else a policy
 * server's. */
struct circumstances {
    uint16_t cause; /* enum cause */
    uint16_t status;
    uint8_t method; /* enum sip_method */
    uint8_t realm;
    struct ip_address peer; /* either may be unset */
    struct ip_address phone;
};

struct incident {
    uint64_t key;
    uint64_t latest; /* by the monotonic clock */
    uint32_t times;
    struct circumstances about;
    uint8_t lengths[INCIDENT_TEXTS];
    char texts[INCIDENT_TEXTS][INCIDENT_TEXT_SIZE];
};

static inline struct text incident_text(const struct incident *incident, enum incident_text which)
{
    return (struct text){incident->texts[which], incident->lengths[which]};
}

struct journal {
    const uint64_t *now;
    struct tracer *tracer; /* NULL while no trace runs */
    struct incident slots[JOURNAL_SLOTS];
};

/* `journal` may be NULL. `texts` has INCIDENT_TEXTS, of which longer ones are cut; or is NULL. */
void journal_note(struct journal *journal, const struct circumstances *about,
                  const struct text *texts);

bool incident_concerns(const struct incident *incident, const struct selector *selector);

struct table_dump;
void journal_dump(const struct journal *journal, struct table_dump *dump);
