/* Edits that leave a message with nothing but SDP in its body. A message that carries an offer or
 * an answer and cannot be refused must keep one, whatever else it loses. */
#pragma once

#include "sip/edit.h"

/* Removes all of the body but `sdp`, a view into it. The caller states the new length. */
void sip_edit_keep_only_sdp(struct sip_edit *edit, struct text sdp);
/* Puts `sdp` in the place of the whole body. */
void sip_edit_set_sdp(struct sip_edit *edit, struct text sdp);
/* Likewise SDP that refuses each stream of `model`, which may be empty. */
void sip_edit_refuse_streams(struct sip_edit *edit, struct text model);
/* Makes Content-Length fit the edits so far, where it has been made to say `stated`. */
void sip_edit_restate_length(struct sip_edit *edit, size_t stated);
/* Gives a message another SDP, whatever earlier edits have done to its own. With an empty one its
 * body goes. Where its own cannot be found, or it would be too large, the rest of its body goes. */
void sip_edit_replace_sdp(struct sip_edit *edit, struct text sdp);
