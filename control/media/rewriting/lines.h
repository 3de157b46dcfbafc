/* How the files of this folder read and write SDP's lines. */
#pragma once

#include "media/rewriting.h"
#include "sip/sdp.h"

/* `names` ends with NULL. */
bool name_is_among(const char *const *names, struct text name);
/* Of an "a=" line's value. */
struct text attribute_name(struct text attribute);
bool attribute_is_of_ice(struct text name);
bool value_is_printable(struct text text);
/* Counted from 0; empty past the last. */
struct text value_word(struct text value, unsigned position);

bool line_is_attribute(const struct sdp_line *line, const char *name);
/* Empty if the line names none. */
struct text line_address(const struct sdp_line *line);
/* Whether it may go to a gateway or a party as it is. Only "a=" and "b=" have a meaning for the
 * media. */
bool line_may_pass(const struct sdp_line *line);
void line_put(struct builder *out, char type, struct text value);
/* That of the first line of a type, or `otherwise`. */
struct text lines_value(struct text lines, char type, struct text otherwise);

/* These three take a "c=" line's value. Some write a TTL after any address, or IPv6 in brackets. */
struct text connection_address(struct text value);
enum family connection_family(struct text connection);
/* RFC 6157 4.1. */
bool connection_names_nothing(struct text connection);
/* A stream's address, from its lines or the session's. False if no gateway may be aimed at it. */
bool connection_read(struct text lines, struct text session, struct ip_address *address);
void connection_put(struct builder *out, const struct ip_address *address);

bool media_is_over_udp(const struct sdp_media *media);
/* By a gateway: over UDP, with a port. */
bool media_is_relayed(const struct sdp_media *media);
bool media_is_secure(const struct sdp_media *media);
bool media_has_feedback(const struct sdp_media *media);
