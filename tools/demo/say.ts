export function say(text: string): void {
  console.log(`${process.uptime().toFixed(1).padStart(5)} s  ${text}`);
}
