import { createHmac, timingSafeEqual } from 'node:crypto';

/** Format 1: `s1.<signature>.<token>`, where the signature is the HMAC-SHA-256 of `s1.<token>` in base64url. */
const VERSION = 's1';
const SIGNED = /^s1\.([\w-]{43})\.(.*)$/;

/** Without secrets the token goes as it is. */
export function sign(token: string, [secret]: readonly string[]): string {
  return secret === undefined ? token : `${VERSION}.${signatureOf(token, secret)}.${token}`;
}

/** The token, if one of the secrets signed it. */
export function verify(text: string, secrets: readonly string[]): string | undefined {
  if (secrets.length === 0) return text;
  const [, signature, token] = SIGNED.exec(text) ?? [];
  if (signature === undefined || token === undefined) return undefined;
  const signedBy = (secret: string): boolean =>
    timingSafeEqual(Buffer.from(signature), Buffer.from(signatureOf(token, secret)));
  return secrets.some(signedBy) ? token : undefined;
}

function signatureOf(token: string, secret: string): string {
  return createHmac('sha256', secret).update(`${VERSION}.${token}`).digest('base64url');
}
