/* What privacy takes out of a dialog's messages and needs again for later ones travels sealed in
 * them, so that no state holds it: the From and the route in a parameter of our Record-Route entry,
 * and a Contact as the user part of a URI of ours. */
#pragma once

#include <imsedge/base/own_uri.h>

#include "sip/edit.h"
#include "trust/seal.h"

/* Starts a token that stands for a URI, a Call-ID, an ICID or a tag. */
#define TOKEN_MARK "h-"

struct withheld {
    struct text from;  /* a whole value; or empty */
    struct text route; /* nearest first; or empty */
};

/* Writes ";private=" and the token, unless nothing is withheld. */
enum cause withheld_put(struct builder *out, struct sealer *sealer, struct hiding_key_id key,
                        struct text call_id, struct withheld withheld);

/* From the parameters of our entry; both texts are empty if it has none. They are put into
 * `storage`, whose overflow is CAUSE_MESSAGE_TOO_LARGE. */
enum cause withheld_open(struct withheld *withheld, struct sealer *sealer, struct text call_id,
                         struct text uri_parameters, struct builder *storage);

/* Gives a request towards the party that has withheld its From that value as its To. False if the
 * request is for somebody else. */
bool withheld_restore_to(struct sip_edit *edit, struct text from, struct text to_tag);

/* Replaces a URI of a header by "sip:TOKEN@US". Its display name goes too. */
void withheld_replace_uri(struct sip_edit *edit, const struct sip_name_addr *address,
                          struct text token, struct own_uri self);
/* The other way round. */
void withheld_restore_uri(struct sip_edit *edit, const struct sip_uri *uri, struct text opened);

static inline struct text uri_without_headers(const struct sip_uri *uri)
{
    return (struct text){uri->text.data, uri->text.length - uri->headers.length};
}
