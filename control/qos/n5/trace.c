/* A trace has N5 as HTTP/1.1, since one message of HTTP/2 cannot be read without those before it.
 */
#include <stdio.h>
#include <stdlib.h>

#include "qos/n5/n5.h"

void n5_trace(const struct server *server, bool is_outgoing, struct text method, struct text target,
              struct text body)
{
    char *text;
    int length = asprintf(&text, "%.*s %.*s %s\r\n%sContent-Length: %zu\r\n\r\n%.*s",
                          TEXT_ARGUMENTS(method.length ? method : TEXT("HTTP/1.1")),
                          TEXT_ARGUMENTS(target), method.length ? "HTTP/1.1" : "",
                          body.length ? "Content-Type: application/json\r\n" : "", body.length,
                          TEXT_ARGUMENTS(body.length ? body : TEXT("")));
    if (length < 0)
        return;
    server_trace(server, is_outgoing, (struct text){text, (size_t)length});
    free(text);
}
