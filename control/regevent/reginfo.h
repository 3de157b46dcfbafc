/* Reading application/reginfo+xml: RFC 3680 5, with the extensions of TS 24.229 7.10. */
#pragma once

#include <libxml/parser.h>

#include <imsedge/messages/channel.h>

#include "registration/identity_news.h"

enum { REGINFO_IDENTITY_LIMIT = ADDED_IDENTITY_LIMIT, REGINFO_URI_LIMIT = 1024 };

struct reginfo {
    uint32_t version;
    bool is_full;
    unsigned count;
    struct identity_news identities[REGINFO_IDENTITY_LIMIT];

    /* Working space. */
    xmlParserCtxt *parser; /* kept for the next document, or NULL */
    char texts[REGINFO_IDENTITY_LIMIT * (size_t)REGINFO_URI_LIMIT / 2 + SIP_PADDING];
    char aor[REGINFO_URI_LIMIT];
    char contact[REGINFO_URI_LIMIT + SIP_PADDING];
    char value[NOTIFY_SIZE_LIMIT];
};

/* Tells the phone's contacts from those of the user's other devices. */
struct contact_owner {
    /* Returns a bit per binding that has this contact. `flow` is its reg-id, or 0. */
    uint8_t (*bindings_with)(const void *phone, const struct sip_uri *contact, uint32_t flow);
    const void *phone;
};

/* NULL on failure. */
struct reginfo *reginfo_create(void);
void reginfo_destroy(struct reginfo *reginfo);
/* Nothing is fetched, and a document type, the only way to define an entity, is refused. */
enum cause reginfo_read(struct text xml, const struct contact_owner *owner,
                        struct reginfo *reginfo);
