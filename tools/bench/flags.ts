/** A comma-separated flag, or every known name if it is absent. */
export function namesFlag<Name extends string>(flag: string, text: string | undefined, known: readonly Name[]): Name[] {
  const names = (text?.split(',') ?? [...known]) as Name[];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`--${flag} has no "${unknown}". Choose from ${known.join(', ')}`);
  return [...new Set(names)];
}

export function nameFlag<Name extends string>(flag: string, text: string, known: readonly Name[]): Name {
  const [name, ...more] = namesFlag(flag, text, known);
  if (more.length > 0) throw new Error(`--${flag} takes one name, not "${text}"`);
  return name as Name;
}

export function numberFlag(flag: string, text: string, kind: 'number' | 'whole number' = 'number'): number {
  const value = Number(text);
  if (value > 0 && (kind === 'number' ? Number.isFinite(value) : Number.isSafeInteger(value))) return value;
  throw new Error(`--${flag} must be a ${kind} above 0, not "${text}"`);
}
