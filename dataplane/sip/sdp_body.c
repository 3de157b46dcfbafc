#include "sip/sdp_body.h"

#include "sip/sdp.h"

static void state_type(struct sip_edit *edit)
{
    sip_edit_remove(edit, HEADERS(CONTENT_DISPOSITION) | HEADERS(CONTENT_ENCODING));
    PUT(sip_edit_supplant(edit, HEADER_CONTENT_TYPE), "Content-Type: application/sdp\r\n");
}

void sip_edit_keep_only_sdp(struct sip_edit *edit, struct text sdp)
{
    struct text body = edit->message->body;
    if (sdp.length == body.length)
        return;
    sip_edit_replace(edit, text_between(body.data, sdp.data));
    sip_edit_replace(edit, text_between(text_end(sdp), text_end(body)));
    state_type(edit);
}

void sip_edit_set_sdp(struct sip_edit *edit, struct text sdp)
{
    put_text(sip_edit_replace(edit, edit->message->body), sdp);
    state_type(edit);
    sip_edit_state_length(edit, sdp.length);
}

void sip_edit_refuse_streams(struct sip_edit *edit, struct text model)
{
    char storage[4096];
    sip_edit_set_sdp(edit, sdp_refusal(&BUILDER_OVER(storage), model));
}
