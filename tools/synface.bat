@echo off
rem For Windows: a double click installs synface into .venv, once, and starts `synface app`.
setlocal
title synface
pushd "%~dp0.."
set "NEW_ENOUGH=import sys; sys.exit(sys.version_info[:2] < (3, 11))"
set "FOUND=py -3"
%FOUND% -c "%NEW_ENOUGH%" >nul 2>nul
if "%errorlevel%"=="0" goto install
set "FOUND=python"
%FOUND% -c "%NEW_ENOUGH%" >nul 2>nul
if "%errorlevel%"=="0" goto install
echo synface needs Python 3.11 or later. Get it from https://www.python.org/downloads/ and start this again.
goto failed

:install
%FOUND% tools\install.py
if not "%errorlevel%"=="0" goto failed
.venv\Scripts\python.exe -m synface app %*
if "%errorlevel%"=="0" exit /b 0
echo synface stopped; the cause is above.

:failed
pause
exit /b 1
