#include <imsedge/policy/qos.h>

const char *const qos_backend_names[QOS_BACKEND_COUNT + 1] = {"none", "rx", "n5", NULL};

/* The last is of later releases. */
const char *const access_class_names[ACCESS_CLASS_COUNT] = {
    "",          "3GPP-GERAN", "3GPP-UTRAN", "3GPP-E-UTRAN",
    "3GPP-WLAN", "3GPP-GAN",   "3GPP-HSPA",  "3GPP-NR"};

bool direction_parse(struct text word, uint8_t *direction)
{
    static const char names[][9] = {"inactive", "sendonly", "recvonly", "sendrecv"};
    for (size_t i = 0; i < LENGTH_OF(names); i++) {
        if (text_equal_nocase(word, (struct text){names[i], sizeof names[i] - 1})) {
            *direction = (uint8_t)i;
            return true;
        }
    }
    return false;
}
