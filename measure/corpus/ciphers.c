/* Runs libgcrypt's hashes and ciphers, whose assembly has no unwind data. */
#include <gcrypt.h>

int main(void) {
    static unsigned char data[1024], key[32] = {1, 2, 3}, digest[64];
    static const int hashes[] = {GCRY_MD_SHA1, GCRY_MD_SHA256, GCRY_MD_SHA512,
                                 GCRY_MD_BLAKE2B_512, GCRY_MD_WHIRLPOOL, GCRY_MD_SM3};
    static const int ciphers[] = {GCRY_CIPHER_AES128, GCRY_CIPHER_TWOFISH, GCRY_CIPHER_SERPENT128,
                                  GCRY_CIPHER_BLOWFISH, GCRY_CIPHER_CAST5, GCRY_CIPHER_CAMELLIA128,
                                  GCRY_CIPHER_SM4, GCRY_CIPHER_CHACHA20};
    gcry_check_version(0);
    for (size_t i = 0; i < sizeof hashes / sizeof *hashes; i++)
        gcry_md_hash_buffer(hashes[i], digest, data, sizeof data);
    for (size_t i = 0; i < sizeof ciphers / sizeof *ciphers; i++) {
        gcry_cipher_hd_t cipher;
        int mode = ciphers[i] == GCRY_CIPHER_CHACHA20 ? GCRY_CIPHER_MODE_STREAM : GCRY_CIPHER_MODE_CTR;
        if (gcry_cipher_open(&cipher, ciphers[i], mode, 0) ||
            gcry_cipher_setkey(cipher, key, gcry_cipher_get_algo_keylen(ciphers[i])) ||
            gcry_cipher_encrypt(cipher, data, sizeof data, 0, 0))
            return 1;
        gcry_cipher_close(cipher);
    }
    for (int i = 0; i < 16; i++)
        printf("%02x", data[i] ^ digest[i]);
    return 0;
}
