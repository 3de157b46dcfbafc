/* Takes out of a message what the table of the trust domain bars. Like sip/, it is pure. */
#pragma once

#include "sip/edit.h"
#include "trust/table.h"

/* Removes the `barred` headers, and the barred parameters wherever a header names a party. A sender
 * whose Remote-Party-ID goes keeps the privacy that it has asked for there. Returns whether that
 * changes the From of a request, which its responses must then get back. */
bool trust_remove(struct sip_edit *edit, sip_header_set barred);

/* Writes a URI, or a list of routes, without the barred parameters. False, with nothing written, if
 * it has none. */
bool trust_put_without_parameters(struct builder *out, struct text text, sip_header_set barred);

/* RFC 7090: whether the message says that it is an answering point's call back. */
bool trust_claims_callback(const struct sip_message *message);
