#include "lab/base/aka.h"
#include "unit.h"

/* Test sets 1 to 3 of 3GPP TS 35.207, which TS 35.208 repeats among its own. */
static const struct {
    const char *k, *rand, *sqn, *amf, *op, *opc, *f1, *f1_star, *f2, *f3, *f4, *f5, *f5_star;
} sets[] = {
    {"465b5ce8b199b49faa5f0a2ee238a6bc", "23553cbe9637a89d218ae64dae47bf35", "ff9bb4d0b607", "b9b9",
     "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf", "4a9ffac354dfafb3",
     "01cfaf9ec4e871e9", "a54211d5e3ba50bf", "b40ba9a3c58b2a05bbf0d987b21bf8cb",
     "f769bcd751044604127672711c6d3441", "aa689c648370", "451e8beca43b"},
    {"0396eb317b6d1c36f19c1c84cd6ffd16", "c00d603103dcee52c4478119494202e8", "fd8eef40df7d", "af17",
     "ff53bade17df5d4e793073ce9d7579fa", "53c15671c60a4b731c55b4a441c0bde2", "5df5b31807e258b0",
     "a8c016e51ef4a343", "d3a628ed988620f0", "58c433ff7a7082acd424220f2b67c556",
     "21a8c1f929702adb3e738488b9f5c5da", "c47783995f72", "30f1197061c1"},
    {"fec86ba6eb707ed08905757b1bb44b8f", "9f7c8d021accf4db213ccff0c7f71a6a", "9d0277595ffc", "725c",
     "dbc59adcb6f9a0ef735477b7fadf8374", "1006020f0a478bf6b699f15c062e42b3", "9cabc3e99baf7281",
     "95814ba2b3044324", "8011c48c0c214ed2", "5dbdbb2954e8f3cde665b046179a5098",
     "59a92d3b476a0443487055cf88b2307b", "33484dc2136b", "deacdd848cc6"},
};

static bool is(const uint8_t *bytes, const char *hex)
{
    char buffer[32];
    struct builder out = BUILDER_OVER(buffer);
    put_hex(&out, bytes, strlen(hex) / 2);
    return unit_text_is(builder_text(&out), hex);
}

static void functions_give_the_published_values(void)
{
    struct milenage milenage;
    CU_ASSERT_FATAL(milenage_init(&milenage));
    for (size_t i = 0; i < LENGTH_OF(sets); i++) {
        struct usim_secret secret;
        uint8_t op[16], rand[RAND_SIZE], sqn[SQN_SIZE], amf[AMF_SIZE];
        CU_ASSERT(text_to_bytes(text_of(sets[i].k), secret.k, 16) &&
                  text_to_bytes(text_of(sets[i].op), op, 16) &&
                  text_to_bytes(text_of(sets[i].rand), rand, sizeof rand) &&
                  text_to_bytes(text_of(sets[i].sqn), sqn, sizeof sqn) &&
                  text_to_bytes(text_of(sets[i].amf), amf, sizeof amf));
        milenage_opc(&milenage, &secret, op);
        struct milenage_vector vector = milenage_run(&milenage, &secret, rand);
        struct milenage_macs macs = milenage_sign(&milenage, sqn, amf);
        CU_ASSERT(is(secret.opc, sets[i].opc) && is(macs.network, sets[i].f1) &&
                  is(macs.resync, sets[i].f1_star));
        CU_ASSERT(is(vector.res, sets[i].f2) && is(vector.keys.ck, sets[i].f3) &&
                  is(vector.keys.ik, sets[i].f4));
        CU_ASSERT(is(vector.ak, sets[i].f5) && is(vector.ak_resync, sets[i].f5_star));
    }
    milenage_destroy(&milenage);
}

static void usim_refuses_a_false_network_and_resynchronises_a_stale_one(void)
{
    struct milenage milenage;
    struct usim_secret secret = {{1}, {2}}, other = {{3}, {2}};
    struct milenage_vector vector;
    char auts[AUTS_LENGTH + 1];
    uint64_t usim_sqn = 999, network_sqn = 0;
    CU_ASSERT_FATAL(milenage_init(&milenage));
    struct aka_challenge challenge =
        aka_challenge(&milenage, &secret, (uint8_t[RAND_SIZE]){4}, 1000);
    struct text nonce = text_of(challenge.nonce);
    CU_ASSERT_EQUAL(aka_answer(&milenage, &other, nonce, &usim_sqn, &vector, auts),
                    AKA_NETWORK_NOT_AUTHENTIC);
    CU_ASSERT_EQUAL(aka_answer(&milenage, &secret, nonce, &usim_sqn, &vector, auts), AKA_ACCEPTED);
    CU_ASSERT_EQUAL_FATAL(aka_answer(&milenage, &secret, nonce, &usim_sqn, &vector, auts),
                          AKA_OUT_OF_SEQUENCE);
    CU_ASSERT_FALSE(aka_resynchronise(&milenage, &other, nonce, text_of(auts), &network_sqn));
    CU_ASSERT(aka_resynchronise(&milenage, &secret, nonce, text_of(auts), &network_sqn) &&
              network_sqn == 1000);
    milenage_destroy(&milenage);
}

SUITE(milenage, TEST(functions_give_the_published_values),
      TEST(usim_refuses_a_false_network_and_resynchronises_a_stale_one));
